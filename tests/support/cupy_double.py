"""A stand-in for the part of CuPy that the fused engine uses, for what a real one cannot show.

It injects faults, has a simulated clock, counts what a kernel executes, and checks for races. It
refuses what CuPy would silently get wrong: a mistyped kernel argument, or an array from another
device. Kernels go through the real NVRTC, and their PTX is executed. Its arrays only hold memory:
whatever computes on arrays is tested on the real CuPy, in tests/gpu.
"""

import re
import threading
from dataclasses import dataclass, field
from types import SimpleNamespace

import cupy as real
import numpy as np

from support import nvrtc, ptx

# Instructions whose result could differ on a GPU, since only those with .rn are never fused.
INEXACT = re.compile(r"\.(approx|full)\b|\b(add|sub|mul|mad)(\.ftz)?\.f(32|64)")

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


class Buffer:
    """Memory on a device."""

    def __init__(self, data):
        self._data, self._index = data, _device()
        self.size = data.size

    @property
    def data(self):
        assert self._index == _device(), "an array is used on another device"
        return self._data

    def get(self):
        return self.data.copy()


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
    has_watchdog: bool = False
    free: int = 2**30  # what it reports
    largest: int = 2**30  # the most that it can allocate
    tamper: object = None  # changes the PTX
    after_launch: object = None  # called with the launch's number and its sums
    launches: list = field(default_factory=list)
    compiled: list = field(default_factory=list)


class Kernel:
    num_regs = 168
    max_dynamic_shared_size_bytes = 48 * 1024

    def __init__(self, gpu, code, options):
        self.gpu, self.device, self.code = gpu, _device(), code
        self.ptx = nvrtc.ptx(code, options, gpu.architecture)
        self.ptx = gpu.tamper(self.ptx) if gpu.tamper else self.ptx
        assert not INEXACT.search(self.ptx), "a GPU might not round this as the CPU does"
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
                assert isinstance(value, Buffer), f"{declared} needs a CuPy array"
                assert value.data.dtype == kind, f"{declared} was given {value.data.dtype}"
                assert value.data.flags.c_contiguous, "a kernel ignores strides"
            else:
                assert type(value) is kind, f"{declared} was given {type(value)}"
            assert size == (8 if "*" in declared else value.nbytes)
        values = [each.data if isinstance(each, Buffer) else each for each in args]
        seen = ptx.launch(self.ptx, "simulate", blocks, threads, values, shared_mem)
        self.gpu.clock += estimated_seconds(self.gpu.model, seen["instructions"], seen["bytes"])
        self.gpu.launches.append(
            SimpleNamespace(code=self.code, blocks=blocks, count=int(args[2]), **seen)
        )
        if self.gpu.after_launch:
            self.gpu.after_launch(len(self.gpu.launches), args[3].data)


class CuPy:
    __version__ = real.__version__

    def __init__(self, *gpus, status=0, driver=13000):
        self.gpus, _installed[:], _current.index = gpus, [self], 0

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
        self.cuda = SimpleNamespace(
            runtime=runtime,
            driver=real.cuda.driver,
            Device=Device,
            Event=Event,
            get_elapsed_time=lambda start, stop: 1000 * (stop.at - start.at),
        )

    @property
    def _gpu(self):
        return self.gpus[_device()]

    def RawModule(self, *, code, options):
        return SimpleNamespace(get_function=lambda name: Kernel(self._gpu, code, options))

    def get_default_memory_pool(self):
        return SimpleNamespace(free_all_blocks=lambda: None)

    def asarray(self, host):
        return Buffer(np.array(host))

    def zeros(self, shape, dtype):
        return Buffer(np.zeros(shape, dtype))

    def empty(self, size, dtype):
        if np.prod(size) * np.dtype(dtype).itemsize > self._gpu.largest:
            raise real.cuda.memory.OutOfMemoryError(int(np.prod(size)), 0)
        return Buffer(np.full(size, np.nan, dtype))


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
        return limits(gpu.model, gpu.processors) | {"KernelExecTimeout": gpu.has_watchdog}

    def use(self):
        _current.index = _open(self.index)
