"""A strict stand-in for CuPy. Raw kernels go through the real NVRTC, and their PTX is executed.

It refuses what the real one would refuse, and also what the real one would silently get wrong:
a mistyped kernel argument, or an array from another device.
"""

import inspect
import operator
import re
import threading
from dataclasses import dataclass, field
from types import SimpleNamespace

import cupy as real
import numpy as np

from support import nvrtc, ptx

_current = threading.local()
_installed = []  # the latest double


def _device():
    """The current device, which whatever asks is about to open."""
    return _open(getattr(_current, "index", 0))


def _open(index):
    if _installed and _installed[-1].gpus:
        gpu = _installed[-1].gpus[index]
        if gpu.busy:
            raise real.cuda.runtime.CUDARuntimeError(46)
        gpu.opened = True
    return index


def _unwrap(value):
    if isinstance(value, ndarray):
        assert value.device.index == _device(), "an array is used on another device"
        return value.data
    if isinstance(value, np.ndarray):
        raise TypeError("a NumPy array was mixed with CuPy arrays")
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrap, value))
    return value


def _wrap(value):
    if type(value) is tuple:
        return tuple(map(_wrap, value))
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def _lifted(function):
    def call(*args, **kwargs):
        return _wrap(function(*_unwrap(args), **{k: _unwrap(v) for k, v in kwargs.items()}))

    return call


class ndarray:
    __array_ufunc__ = None

    def __init__(self, data):
        self.data, self.device = data, Device(_device())

    def __array__(self, *args, **kwargs):
        raise TypeError("an array left its device without .get()")

    @property
    def __cuda_array_interface__(self):
        return {}

    def get(self):
        return _unwrap(self).copy()

    def sort(self, axis=-1):
        _installed[-1]._gpu.sorted.append(self.shape)
        _unwrap(self).sort(axis)

    def __getattr__(self, name):
        assert hasattr(real.ndarray, name), f"cupy.ndarray has no {name}"
        found = getattr(
            self.data if name in ("dtype", "shape", "ndim", "strides") else _unwrap(self), name
        )
        return _lifted(found) if callable(found) else _wrap(found)


_BINARY = [
    "add",
    "sub",
    "mul",
    "truediv",
    "matmul",
    "and",
    "or",
    "rshift",
    "mod",
    "pow",
    "floordiv",
]
_OTHERS = ["eq", "ne", "lt", "gt", "le", "ge", "neg", "invert", "isub", "getitem", "setitem"]
for _name in _BINARY + _OTHERS:
    setattr(ndarray, f"__{_name}__", _lifted(getattr(operator, f"__{_name}__")))
for _name in "radd", "rmul", "rsub", "rtruediv", "int", "len", "bool":
    setattr(ndarray, f"__{_name}__", _lifted(getattr(np.ndarray, f"__{_name}__")))


# From NVIDIA's data sheets: multiprocessors, the threads and kB of shared memory on each, float32
# instructions a second, and bytes a second.
MODELS = {
    "T4": SimpleNamespace(sm=75, count=40, threads=1024, shared=64, rate=4.05e12, bytes=3.2e11),
    "L4": SimpleNamespace(sm=89, count=58, threads=1536, shared=100, rate=1.5e13, bytes=3.0e11),
    "A100": SimpleNamespace(
        sm=80, count=108, threads=2048, shared=164, rate=9.75e12, bytes=1.555e12
    ),
    "H100": SimpleNamespace(
        sm=90, count=132, threads=2048, shared=228, rate=3.35e13, bytes=3.35e12
    ),
}


def limits(model, processors=2):
    reserved = 1024 if MODELS[model].sm >= 80 else 0
    return {
        "MultiProcessorCount": processors,
        "MaxThreadsPerMultiProcessor": MODELS[model].threads,
        "MaxRegistersPerMultiprocessor": 65536,
        "MaxSharedMemoryPerMultiprocessor": 1024 * MODELS[model].shared,
        "MaxSharedMemoryPerBlockOptin": 1024 * MODELS[model].shared - reserved,
        "ReservedSharedMemoryPerBlock": reserved,
    }


def estimated_seconds(model, instructions, moved):
    return max(instructions / MODELS[model].rate, moved / MODELS[model].bytes)


@dataclass
class Gpu:
    architecture: int = 80
    model: str = "A100"  # its limits, and the pace of its clock
    processors: int = 2
    clock: float = 0.0
    busy: bool = False  # held by another process, in exclusive mode
    opened: bool = False
    free: int = 2**30  # what it reports
    largest: int = 2**30  # the most that it can allocate, or sort
    tamper: object = None  # changes the PTX
    after_launch: object = None  # called with the launch's number and its sums
    launches: list = field(default_factory=list)
    sorted: list = field(default_factory=list)  # the shapes of in-place sorts
    compiled: list = field(default_factory=list)


class Kernel:
    num_regs = 168
    max_dynamic_shared_size_bytes = 48 * 1024

    def __init__(self, gpu, code, options):
        self.gpu, self.device, self.code = gpu, _device(), code
        self.ptx = nvrtc.ptx(code, options, gpu.architecture)
        self.ptx = gpu.tamper(self.ptx) if gpu.tamper else self.ptx
        self.declared = re.search(r"\bsimulate\((.*?)\)\s*{", code, re.DOTALL)[1].split(",")
        self.sizes = [int(bits) // 8 for bits in re.findall(r"\.param \.[ub](\d+)", self.ptx)]
        gpu.compiled.append(code)

    def __call__(self, grid, block, args, *, shared_mem=0):
        most = limits(self.gpu.model)["MaxSharedMemoryPerBlockOptin"]
        assert shared_mem <= self.max_dynamic_shared_size_bytes <= most
        assert self.device == _device(), "a kernel is launched on another device"
        (blocks,), (threads,) = grid, block
        assert blocks >= 1
        assert 1 <= threads <= int(re.search(r"\.maxntid (\d+)", self.ptx)[1])
        kinds = {"u64": np.uint64, "int": np.int32, "Window": np.int32, "float": np.float32}
        for value, declared, size in zip(args, self.declared, self.sizes, strict=True):
            kind = kinds[re.match(r"\s*(?:const )?(\w+)", declared)[1]]
            if "*" in declared:
                assert isinstance(value, ndarray), f"{declared} needs a CuPy array"
                assert value.dtype == kind, f"{declared} was given {value.dtype}"
                assert value.flags.c_contiguous, "a kernel ignores strides"
            else:
                assert type(value) is kind, f"{declared} was given {type(value)}"
            assert size == (8 if "*" in declared else value.nbytes)
        seen = ptx.launch(self.ptx, blocks, threads, _unwrap(args), shared_mem)
        self.gpu.clock += estimated_seconds(self.gpu.model, seen["instructions"], seen["bytes"])
        self.gpu.launches.append(
            SimpleNamespace(code=self.code, blocks=blocks, count=int(args[2]), **seen)
        )
        if self.gpu.after_launch:
            self.gpu.after_launch(len(self.gpu.launches), args[3].data)


class CuPy:
    ndarray = ndarray
    __version__ = real.__version__

    def __init__(self, *gpus, status=0, driver=13000):
        self.gpus, self.seeds, _installed[:], _current.index = gpus, [], [self], 0

        def count():
            if status:
                raise real.cuda.runtime.CUDARuntimeError(status)
            return len(gpus)

        runtime = SimpleNamespace(
            CUDARuntimeError=real.cuda.runtime.CUDARuntimeError,
            driverGetVersion=lambda: driver,
            getDeviceCount=count,
            getDeviceProperties=lambda k: {"name": b"Simulated sm_%d" % gpus[k].architecture},
            memGetInfo=lambda: (self._gpu.free, 2**30),
        )
        curand = SimpleNamespace(CURAND_RNG_PSEUDO_PHILOX4_32_10=161)
        self.cuda = SimpleNamespace(
            runtime=runtime,
            driver=real.cuda.driver,
            Device=Device,
            curand=curand,
            Event=Event,
            get_elapsed_time=lambda start, stop: 1000 * (stop.at - start.at),
        )
        view = _lifted(np.lib.stride_tricks.sliding_window_view)
        self.lib = SimpleNamespace(stride_tricks=SimpleNamespace(sliding_window_view=view))
        self.random = SimpleNamespace(RandomState=self._random_state)

    @property
    def _gpu(self):
        return self.gpus[_device()]

    def RawModule(self, *, code, options):
        return SimpleNamespace(get_function=lambda name: Kernel(self._gpu, code, options))

    def get_default_memory_pool(self):
        return SimpleNamespace(free_all_blocks=lambda: None)

    def asarray(self, host):
        return host if isinstance(host, ndarray) else ndarray(np.array(host))

    def empty(self, size, dtype):
        if np.prod(size) * np.dtype(dtype).itemsize > self._gpu.largest:
            raise real.cuda.memory.OutOfMemoryError(int(np.prod(size)), 0)
        return ndarray(np.full(size, np.nan, dtype))

    def sort(self, array, axis):
        if array.nbytes > self._gpu.largest:
            raise MemoryError("std::bad_alloc")  # as Thrust's is reported
        return _lifted(np.sort)(array, axis=axis)

    def _random_state(self, seed, method):
        assert type(seed) is np.uint64
        self.seeds.append(int(seed))
        rng = np.random.Generator(np.random.Philox(key=seed))
        return SimpleNamespace(standard_normal=_lifted(rng.standard_normal))

    def __getattr__(self, name):
        function = getattr(real, name)

        def call(*args, **kwargs):
            if inspect.isfunction(function):
                inspect.signature(function).bind(*args, **kwargs)
            return _lifted(getattr(np, name))(*args, **kwargs)

        return call


class Event:
    def __init__(self, block=False):
        self.gpu = _installed[-1]._gpu

    def record(self):
        self.at = self.gpu.clock

    def synchronize(self):
        assert self.gpu is _installed[-1]._gpu


class Device:
    def __init__(self, index):
        self.index = index

    @property
    def attributes(self):
        gpu = _installed[-1].gpus[self.index]
        return limits(gpu.model, gpu.processors)

    def use(self):
        _current.index = _open(self.index)

    def __enter__(self):
        self.outer = getattr(_current, "index", 0)
        self.use()
        return self

    def __exit__(self, *error):
        Device(self.outer).use()  # as the real one does, which opens that device
