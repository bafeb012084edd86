"""GSL's moving Qn and Sn, as a peer. It needs the GNU Scientific Library: Debian's libgsl-dev."""

import ctypes
from ctypes.util import find_library

import numpy as np

import madgpu
from madgpu._arrays import Floats

TRUNCATE = 2  # GSL_MOVSTAT_END_TRUNCATE: windows are shorter at the ends, as madgpu's are


class _Vector(ctypes.Structure):
    _fields_ = [
        ("size", ctypes.c_size_t),
        ("stride", ctypes.c_size_t),
        ("data", ctypes.c_void_p),
        ("block", ctypes.c_void_p),
        ("owner", ctypes.c_int),
    ]


def moving(name: str, x: Floats, window: int) -> Floats:
    """Return GSL's corrected "qn" or "sn" of each centred window."""
    if not (path := find_library("gsl")):
        raise madgpu.MadgpuError("GSL is not installed")
    gsl, found = ctypes.CDLL(path), np.empty_like(x)
    gsl.gsl_movstat_alloc.restype = ctypes.c_void_p
    workspace = ctypes.c_void_p(gsl.gsl_movstat_alloc(ctypes.c_size_t(window)))
    vectors = [ctypes.byref(_Vector(len(each), 1, each.ctypes.data)) for each in (x, found)]
    assert getattr(gsl, f"gsl_movstat_{name.title()}")(TRUNCATE, *vectors, workspace) == 0
    gsl.gsl_movstat_free(workspace)
    return found
