"""The short way to the MAD of one small, plain sample, which is what `groupby` asks for."""

from functools import cache

import numpy as np

from madgpu._arrays import Array
from madgpu._library import compiled
from madgpu._library.reading.containers import is_instance
from madgpu._library.slices import NAN_POLICIES, NOT_GIVEN
from madgpu._tables.tables import exact_factor

LONGEST = 4096  # beyond this, the long way's overhead no longer matters
_FLOAT64 = np.dtype(float)

_factor = cache(exact_factor)


def quick_mad(x: object, axis: object, nan_policy: object, workers: object) -> np.float64 | None:
    """Return what `mad` gives by default, or None if the call has to take the long way."""
    is_whole = axis is NOT_GIVEN or axis is None or (type(axis) is int and axis in (0, -1))
    are_usual = type(nan_policy) is str and nan_policy in NAN_POLICIES and type(workers) is int
    if not (is_whole and are_usual and workers == 1):
        return None
    if type(x) is not np.ndarray:
        x = _as_array(x)
    if x is None or x.ndim != 1 or not 2 <= len(x) <= LONGEST:
        return None
    if x.dtype is not _FLOAT64 or not x.flags.aligned:
        if x.dtype.kind not in "iuf" or x.itemsize > 4:
            return None
        x = x.astype(float)
    raw = compiled.mad_of_one(x)
    return np.float64(_factor(len(x)) * raw) if raw == raw else None


def _as_array(x: object) -> Array | None:
    """Convert a list of floats or a plain Series, neither of which has a mask or a unit."""
    if type(x) is list:
        return np.array(x) if len(x) <= LONGEST and set(map(type, x)) == {float} else None
    if is_instance(x, "pandas", "Series"):
        values = getattr(x, "values", None)
        return values if type(values) is np.ndarray else None
    return None
