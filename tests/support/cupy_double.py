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
    return getattr(_current, "index", 0)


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


_BINARY = ["add", "sub", "mul", "truediv", "matmul", "and", "or", "rshift"]
_OTHERS = ["eq", "ne", "lt", "gt", "le", "ge", "neg", "invert", "isub", "getitem", "setitem"]
for _name in _BINARY + _OTHERS:
    setattr(ndarray, f"__{_name}__", _lifted(getattr(operator, f"__{_name}__")))
for _name in "rmul", "rsub", "len", "bool":
    setattr(ndarray, f"__{_name}__", _lifted(getattr(np.ndarray, f"__{_name}__")))


@dataclass
class Gpu:
    architecture: int = 80
    free: int = 2**30  # what it reports
    largest: int = 2**30  # the most that it can allocate, or sort
    tamper: object = None  # changes the PTX
    after_launch: object = None  # called with the launch's number and its sums
    launches: list = field(default_factory=list)
    sorted: list = field(default_factory=list)  # the shapes of in-place sorts
    compiled: list = field(default_factory=list)


class Kernel:
    num_regs = 168

    def __init__(self, gpu, code, options):
        self.gpu, self.device = gpu, _device()
        self.ptx = nvrtc.ptx(code, options, gpu.architecture)
        self.ptx = gpu.tamper(self.ptx) if gpu.tamper else self.ptx
        self.declared = re.search(r"\bsimulate\((.*?)\)\s*{", code, re.DOTALL)[1].split(",")
        self.sizes = [int(bits) // 8 for bits in re.findall(r"\.param \.[ub](\d+)", self.ptx)]
        gpu.compiled.append(code)

    def __call__(self, grid, block, args):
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
        seen = ptx.launch(self.ptx, blocks, threads, _unwrap(args))
        self.gpu.launches.append(SimpleNamespace(blocks=blocks, count=int(args[2]), **seen))
        if self.gpu.after_launch:
            self.gpu.after_launch(len(self.gpu.launches), args[3].data)


class CuPy:
    ndarray = ndarray
    __version__ = real.__version__

    def __init__(self, *gpus, status=0, driver=13000):
        self.gpus, self.seeds, _installed[:] = gpus, [], [self]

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
        self.cuda = SimpleNamespace(runtime=runtime, Device=Device, curand=curand)
        self.random = SimpleNamespace(RandomState=self._random_state)

    @property
    def _gpu(self):
        return self.gpus[_device()]

    def RawModule(self, *, code, options):
        return SimpleNamespace(get_function=lambda name: Kernel(self._gpu, code, options))

    def get_default_memory_pool(self):
        return SimpleNamespace(free_all_blocks=lambda: None)

    def asarray(self, host):
        return ndarray(np.array(host))

    def empty(self, size, dtype):
        if np.prod(size) * np.dtype(dtype).itemsize > self._gpu.largest:
            raise real.cuda.memory.OutOfMemoryError(size, 0)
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


class Device:
    def __init__(self, index):
        self.index = index
        self.attributes = {
            "MultiProcessorCount": 2,
            "MaxThreadsPerMultiProcessor": 1024,
            "MaxRegistersPerMultiprocessor": 65536,
        }

    def __enter__(self):
        self.outer, _current.index = _device(), self.index
        return self

    def __exit__(self, *error):
        _current.index = self.outer
