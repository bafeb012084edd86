"""The native code in kernels/data, for the MADs, Qn, Sn and Shamos.

Each function returns None where that code is missing, or could not give the bits of the NumPy path,
which is then used instead.
"""

import math
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from madgpu._arrays import NUMPY, Array, ArrayModule, Floats
from madgpu._errors import warn
from madgpu._estimators import PAIRWISE, SM, Estimator
from madgpu._estimators.mads import HarrellDavis
from madgpu._estimators.pairwise import Pairwise
from madgpu._extensions import hidden_install
from madgpu._library.workers import stop_if_abandoned
from madgpu._sorting.deviations import KERNEL_LIMIT, LONGEST_IN_ORDER, Medians, Origin
from madgpu._sorting.sorting import Rows

_module: Any = None
try:
    _module = import_module("madgpu._library._compiled")
except ImportError:
    if hidden := hidden_install():
        warn(f"the library is up to ten times slower than it could be, because {hidden}")
else:
    _module.set_worker_check(stop_if_abandoned)

LONGEST_PAIRWISE = 2**31 - 9  # its indices have 32 bits
# The types that are read as they are. Cameras give the last.
OWN_TYPES = np.dtype(float), np.dtype(np.float32), np.dtype(np.uint16)
FEWEST_FLAGGED = 500  # values. NumPy is quicker for fewer
_NO_WEIGHTS = np.zeros(0)


def measure(rows: Rows, estimator: Estimator) -> tuple[Origin, Array, Array] | None:
    """Do what `estimator.measure` does."""
    if rows.xp is not NUMPY or _module is None:
        return None
    if estimator.is_mad:
        found = None if rows.is_sorted and estimator is SM else medians(rows.values, estimator)
        return found[:3] if found else None
    if isinstance(estimator, Pairwise) and estimator in PAIRWISE:
        return estimator.measure(rows, partial(_pairwise, estimator))
    return None


def medians(
    rows: Array, estimator: Estimator, nan_spoils: bool = False, gaps: Array | None = None
) -> Medians | None:
    """Find a MAD of each row. Under `sm`, its NaNs and `gaps` are left out."""
    is_weighted = type(estimator) is HarrellDavis and rows.shape[1] <= LONGEST_IN_ORDER
    if _module is None or not (estimator is SM or is_weighted):
        return None
    if not (readable := _readable(rows, gaps)):
        return None
    (values, base), weights = readable, estimator.weights(rows.shape[1]) if is_weighted else None
    outputs, sizes = np.empty((3, len(rows))), np.empty(len(rows), np.int64)
    weighting = (weights.values, weights.first) if weights else (_NO_WEIGHTS, 0)
    is_safe, has_nan, seen = _module.find_medians(
        values, *weighting, nan_spoils, KERNEL_LIMIT, outputs, sizes
    )
    if not is_safe:
        return None
    pivot = outputs[0, :, None]
    if base is not None:
        pivot = restored(pivot, rows, base)
    return Medians(Origin(pivot, None, True), outputs[1], outputs[2], sizes, seen, has_nan)


def sliding_medians(series: Floats, width: int) -> tuple[Floats, Array] | None:
    """Measure each run of `width` values by the sample median, without its NaNs.

    Return the upper middle values, centres, MADs and lower middle values, and then the sizes.
    """
    windows = sliding_window_view(series, width)
    outputs, sizes = np.empty((4, len(windows))), np.empty(len(windows), np.int64)
    is_safe, _, _ = _module.find_medians(
        windows, _NO_WEIGHTS, 0, False, KERNEL_LIMIT, outputs, sizes
    )
    return (outputs, sizes) if is_safe else None


def flags(values: Array, origin: Origin, centre: Array, reaches: list[Array]) -> Array | None:
    """Flag the values of each row that lie further below or above its centre than these reaches."""
    if _module is None or values.size < FEWEST_FLAGGED or origin.scale is not None:
        return None
    if not _is_own(values):
        return None
    columns = (np.ascontiguousarray(each, float) for each in (origin.pivot[:, 0], centre, *reaches))
    beyond = np.empty_like(values, bool)
    _module.flag(values, *columns, beyond)
    return beyond


def totals(values: Array, centre: Array, dropped: Array) -> Array | None:
    """Return each row's count, sum and sum of squares from its centre, without NaNs or drops."""
    if _module is None or not _is_own(values):
        return None
    found = np.zeros((3, len(values)))
    _module.add_totals(values, np.ascontiguousarray(centre), dropped, found)
    return found


def _is_own(values: Array) -> bool:
    return isinstance(values, np.ndarray) and values.dtype in OWN_TYPES and values.flags.aligned


def mad_of_one(values: Floats) -> float:
    """Return the raw MAD of one short sample of float64, or NaN unless that is quick to find."""
    if _module is None:
        return math.nan
    raw, size = _module.mad_of_one(values, KERNEL_LIMIT)
    return float(raw) if size == len(values) else math.nan


def _pairwise(estimator: Pairwise, xp: ArrayModule, x: Array, cannot_overflow: bool) -> Array:
    """Do what `estimator.raw` does, in native code if float64 holds every difference."""
    fits = x.dtype == float or (x.dtype == np.uint64 and x[:, -1].max() <= 2**53)
    if not fits or x.shape[1] > LONGEST_PAIRWISE:
        return estimator.raw(xp, x, cannot_overflow)
    scales = np.empty(len(x))
    _module.scale_sorted_rows(np.require(x, float, "A"), estimator.kernel_bit, scales)
    return scales


def _readable(rows: Array, gaps: Array | None) -> tuple[Array, Array | None] | None:
    """Convert values exactly to the narrowest type that native code reads, with NaN for gaps.

    Return any base that was subtracted for that, too.
    """
    values, base = rows, None
    if rows.dtype not in OWN_TYPES or not rows.flags.aligned:
        if not can_read(rows):
            return None
        if rows.itemsize <= 2 or rows.dtype.char == "f":
            values = rows.astype(np.uint16 if rows.dtype.kind in "bu" else np.float32)
        elif doubles := as_doubles(rows, gaps):
            values, base = doubles
        else:
            return None
    return values if gaps is None else np.where(gaps, np.float32(np.nan), values), base


def can_read(values: Array) -> bool:
    return _module is not None and values.dtype.kind != "O" and values.itemsize <= 8


def as_doubles(values: Array, gaps: Array | None) -> tuple[Array, Array | None] | None:
    """Convert values to float64 exactly. Return any base that was subtracted for that, too."""
    if not can_read(values):
        return None
    if values.dtype.kind == "f" or values.itemsize < 8:
        return np.require(values, float, "A"), None
    real = values if gaps is None or gaps.all() else values[~gaps]
    base = real.min()
    return ((values - base).astype(float), base) if int(real.max()) - int(base) <= 2**53 else None


def restored(doubles: Array, like: Array, base: Array | None) -> Array:
    """Convert values back to the type of `like`, and add any base that was subtracted."""
    dtype = like.dtype.newbyteorder("=")
    if base is None:
        return doubles.astype(dtype, copy=False)
    offsets = doubles.astype(np.int64).astype(dtype, copy=False)  # a negative one may wrap
    return NUMPY.add(offsets, base)
