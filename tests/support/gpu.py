"""Shared by the tests in tests/gpu, which run on a physical GPU or on support/host_cuda."""

import ctypes
import sys
import warnings

import cupy
import numpy as np
from numpy.lib.array_utils import byte_bounds

IS_PHYSICAL = "support.host_cuda" not in sys.modules


def amount(on_the_host, on_a_gpu):
    """Choose how much work to do. Nothing else may depend on where the suite runs."""
    return on_a_gpu if IS_PHYSICAL else on_the_host


def count_gpus():
    return cupy.cuda.runtime.getDeviceCount()


def to_device(x):
    """Copy an array to the current device, with its strides."""
    if not x.size:
        return cupy.asarray(x)
    low, high = byte_bounds(x)
    memory = cupy.asarray(np.frombuffer(ctypes.string_at(low, high - low), x.dtype))
    first = (x.ctypes.data - low) // x.itemsize
    return cupy.lib.stride_tricks.as_strided(memory[first:], x.shape, x.strides)


def _outcome(function, x):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = function(x)
    return found if isinstance(found, tuple) else [found], [str(each.message) for each in caught]


def assert_as_on_numpy(function, x, label=""):
    """Check that CuPy gets NumPy's results and warnings, and that its input is left as it was.

    The two may add in another order, so floats may differ by the rounding of their largest term.
    """
    there = to_device(x)
    (found, warned), (expected, expected_warnings) = (
        _outcome(function, there),
        _outcome(function, x),
    )
    assert warned == expected_warnings, label
    for part, wanted in zip(found, map(np.asarray, expected), strict=True):
        assert isinstance(part, cupy.ndarray) and part.device == there.device, label
        options = {"err_msg": label, "strict": True}
        if wanted.dtype.kind == "f":
            largest = float(np.abs(wanted).max(where=np.isfinite(wanted), initial=0))
            np.testing.assert_allclose(part.get(), wanted, 1e-11, 1e-13 * largest, **options)
        else:
            np.testing.assert_array_equal(part.get(), wanted, **options)
    np.testing.assert_array_equal(there.get(), x, label)
