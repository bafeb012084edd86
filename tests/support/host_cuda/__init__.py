"""The real CuPy on the CPU: two devices whose memory is the host's, and whose kernels run as PTX.

build.py makes the environment, in which `import cupy` ends by calling `attach`. runtime.cpp stands
in for NVIDIA's runtime and driver, and libraries.py for the parts that ship as machine code.
"""

import ctypes
import traceback

from support import ptx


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
