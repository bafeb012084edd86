"""The native code in kernels/data, for the sample median's MAD, Qn, Sn and Shamos.

Each function returns None where that code is missing, or could not give the bits of the NumPy path,
which is then used instead.
"""

from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule
from madgpu._errors import warn
from madgpu._estimators import PAIRWISE, SM, Estimator
from madgpu._estimators.pairwise import Pairwise
from madgpu._extensions import hidden_install
from madgpu._sorting.deviations import LARGEST_SAFE, Origin
from madgpu._sorting.sorting import FEWEST_ROWS, Rows, sorting_network

_module: Any = None
try:
    _module = import_module("madgpu._library._compiled")
except ImportError:
    if hidden := hidden_install():
        warn(f"the library is up to ten times slower than it could be, because {hidden}")

LONGEST_PAIRWISE = 2**31 - 9  # its indices have 32 bits
# The types that are read as they are. Cameras give the last.
_SELECTORS = {
    np.dtype(float): "select_doubles",
    np.dtype(np.float32): "select_floats",
    np.dtype(np.uint16): "select_counts",
}


def measure(rows: Rows, estimator: Estimator) -> tuple[Origin, Array, Array] | None:
    """Do what `estimator.measure` does."""
    if rows.xp is not NUMPY or _module is None:
        return None
    if estimator == SM:
        return None if rows.is_sorted else _select(rows)
    if isinstance(estimator, Pairwise) and estimator in PAIRWISE:
        return estimator.measure(rows, partial(_pairwise, estimator))
    return None


def _pairwise(estimator: Pairwise, xp: ArrayModule, x: Array, cannot_overflow: bool) -> Array:
    """Do what `estimator.raw` does, in native code if float64 holds every difference."""
    fits = x.dtype == float or (x.dtype == np.uint64 and x[:, -1].max() <= 2**53)
    if not fits or x.shape[1] > LONGEST_PAIRWISE:
        return estimator.raw(xp, x, cannot_overflow)
    scales = np.empty(len(x))
    _module.scale_sorted_rows(np.require(x, float, "A"), estimator.kernel_bit, scales)
    return scales


def _select(rows: Rows) -> tuple[Origin, Array, Array] | None:
    """Find the median and the MAD of unsorted rows."""
    values, base = rows.values, None
    if values.itemsize <= 2 and rows.n <= 8 and len(values) >= FEWEST_ROWS:
        return None  # NumPy's network has more of these in a vector
    if values.dtype not in _SELECTORS or not values.flags.aligned:
        if not (doubles := as_doubles(values, None)):
            return None
        values, base = doubles
    outputs = np.empty((3, len(values)))
    network = _network(min(rows.n, _module.LONGEST_IN_LANES + 1))
    if not getattr(_module, _SELECTORS[values.dtype])(values, network, LARGEST_SAFE / 4, outputs):
        return None
    origin = Origin(restored(outputs[0, :, None], rows.values, base), None, True)
    return origin, outputs[1], outputs[2]


@cache
def _network(n: int) -> Array:
    pairs = sorting_network(n) if n <= _module.LONGEST_IN_LANES else ()
    return np.array([pair[:2] for pair in pairs], np.int32).reshape(-1, 2)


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
