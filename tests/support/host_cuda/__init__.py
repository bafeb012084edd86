"""The real CuPy on the CPU: two devices whose memory is the host's, and whose kernels run as PTX.

build.py makes the environment, in which `import cupy` ends by calling `attach`. runtime.cpp stands
in for NVIDIA's runtime and driver, and libraries.py for the parts that ship as machine code.
"""

import ctypes
import traceback
from collections import namedtuple
from contextlib import contextmanager
from unittest import mock

import numpy as np

from support import ptx

Launch = namedtuple("Launch", "blocks instructions line")


def _driver():
    return ctypes.CDLL("libcuda.so.1")  # CuPy has loaded runtime.cpp under this name


@ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p)
def _load(text):
    try:
        return ptx.load(text.decode())._handle
    except Exception:
        traceback.print_exc()  # the caller is C, which only learns that it failed
        return None


def attach():
    from cupy.cuda import compiler

    from support.host_cuda import libraries

    for name, function in ("load", _load), ("launch", ptx.launcher().ptx_launch):
        variable = ctypes.c_void_p.in_dll(_driver(), f"host_cuda_{name}")
        variable.value = ctypes.cast(function, ctypes.c_void_p).value
    compiler._use_ptx = True  # what CUPY_COMPILE_WITH_PTX=1 sets
    libraries.substitute()


@contextmanager
def launches():
    """Yield a list that gets each launch's thread blocks, instructions and line of madgpu."""
    from cupy.cuda import cub

    found, variable = [], ctypes.c_void_p.in_dll(_driver(), "host_cuda_launch")

    def note(blocks, instructions):
        ours = [each for each in traceback.extract_stack() if "/madgpu/" in each.filename]
        found.append(Launch(blocks, instructions, ours[-1].line if ours else ""))

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)
    def noting(address):
        status = ptx.launcher().ptx_launch(ctypes.c_void_p(address))
        [request] = np.frombuffer(ctypes.string_at(address, ptx.REQUEST.itemsize), ptx.REQUEST)
        note(request["grid"].prod(), request["steps"])
        return status

    def by_segment(x, *arguments, reduce=cub.device_segmented_reduce):
        """Note what CUB would do: give each segment a thread block."""
        result = reduce(x, *arguments)
        note(result.size, 10 * x.size)
        return result

    earlier, variable.value = variable.value, ctypes.cast(noting, ctypes.c_void_p).value
    try:
        with mock.patch.object(cub, "device_segmented_reduce", by_segment):
            yield found
    finally:
        variable.value = earlier
