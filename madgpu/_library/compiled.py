"""The sample median's MAD in native code: kernels/data. Each function gives None where that is
missing, or could not give the answer of NumPy, which is then used instead."""

from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule
from madgpu._estimators.deviations import LARGEST_TAME, Origin
from madgpu._estimators.sorting import FEWEST_ROWS, Rows, sorting_network

_module: Any = None
with suppress(ImportError):
    _module = import_module("madgpu._library._compiled")

# The types that are read as they are. Cameras give the last.
_SELECTORS = {
    np.dtype(float): "select_doubles",
    np.dtype(np.float32): "select_floats",
    np.dtype(np.uint16): "select_counts",
}


def select(rows: Rows) -> tuple[Origin, Array, Array] | None:
    """As `Estimator.measure`."""
    values, base = rows.values, None
    if rows.is_sorted or rows.xp is not NUMPY or _module is None:
        return None
    if values.itemsize <= 2 and rows.n <= 8 and len(values) >= FEWEST_ROWS:
        return None  # NumPy's network has more of these in a vector
    if values.dtype not in _SELECTORS or not values.flags.aligned:
        if not (doubles := _as_doubles(NUMPY, values, None)):
            return None
        values, base = doubles
    found, network = np.empty((3, len(values))), _network(min(rows.n, _module.LONGEST_IN_LANES + 1))
    if not getattr(_module, _SELECTORS[values.dtype])(values, network, LARGEST_TAME / 4, found):
        return None
    return Origin(_restored(found[0, :, None], rows.values, base), None, True), found[1], found[2]


def move(
    xp: ArrayModule,
    series: Array,
    gaps: Array | None,
    starts: Array,
    stops: Array,
    step: float,
    tie: float,
) -> tuple[Array, ...] | None:
    """For each window of each series: its two middle values, its median and raw MAD as offsets
    from the upper one (or from 0, if that is infinite), and its size."""
    if not (doubles := _as_doubles(xp, series, gaps)):
        return None
    x = np.ascontiguousarray(doubles[0] if gaps is None else np.where(gaps, np.nan, doubles[0]))
    if np.isfinite(x[np.abs(x) >= LARGEST_TAME]).any():
        return None
    found = np.empty((5, len(x) * len(starts)))
    _module.move_window(x, starts, stops, step, tie, found)
    upper, lower = _restored(found[::3], series, doubles[1])
    return lower, upper, found[1], found[2], found[4].astype(np.int64)


@cache
def _network(n: int) -> Array:
    pairs = sorting_network(n) if n <= _module.LONGEST_IN_LANES else ()
    return np.array([pair[:2] for pair in pairs], np.int32).reshape(-1, 2)


def _as_doubles(
    xp: ArrayModule, values: Array, gaps: Array | None
) -> tuple[Array, Array | None] | None:
    """Exactly, and the base that was subtracted for that."""
    if _module is None or xp is not NUMPY or values.dtype.kind == "O" or values.itemsize > 8:
        return None
    if values.dtype.kind == "f" or values.itemsize < 8:
        return np.require(values, float, "A"), None
    real = values if gaps is None or gaps.all() else values[~gaps]
    base = real.min()
    return ((values - base).astype(float), base) if int(real.max()) - int(base) <= 2**53 else None


def _restored(doubles: Array, like: Array, base: Array | None) -> Array:
    found = doubles.astype(like.dtype.newbyteorder("="), copy=False)
    return found if base is None else found + base
