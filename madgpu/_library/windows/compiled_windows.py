"""Moving windows in native code, which works in float64.

Integers are measured from a base, and float64 holds them exactly only within 2^53 of it. Floats
near the largest could overflow. Such values are rounded or clipped here, and the result says in
which windows that did no harm.
"""

from typing import NamedTuple

import numpy as np

from madgpu._arrays import NUMPY, Array, Floats
from madgpu._estimators import PAIRWISE, SM, Estimator
from madgpu._library import compiled
from madgpu._library.rounding import tie_tolerance
from madgpu._sorting.deviations import LARGEST_SAFE, Origin

EXACT = 2.0**53
LARGEST_ERROR = 2048  # in a difference of two 64-bit integers that were rounded to float64
# A window's scale hides that rounding if it is this share of the distance from the base. It is then
# right to twelve digits.
WIDE = 2.0**-12


class Moved(NamedTuple):
    """What was measured in each window of each series."""

    lower: Array  # the two middle values
    upper: Array
    centre: Array  # the median and the raw scale, as offsets from `upper`, or from 0 if infinite
    raw: Array
    sizes: Array
    is_right: Array | None = None  # None if all are


def can_move(estimator: Estimator, series: Array) -> bool:
    return estimator in (SM, *PAIRWISE) and compiled.can_read(series)


def move(
    estimator: Estimator,
    series: Array,
    gaps: Array | None,
    bounds: tuple[Array, Array],
    step: float,
    base: Array | None = None,
) -> Moved:
    """Measure the windows [starts[i], stops[i]) of NumPy series in rows, without their gaps.

    Integers that span too much are measured from `base`, or else from their median.
    """
    doubles, least = compiled.as_doubles(series, gaps) or (None, None)
    if doubles is not None:
        x = doubles if gaps is None else np.where(gaps, np.nan, doubles)
        if not np.isfinite(x[np.abs(x) >= LARGEST_SAFE]).any():
            moved = _move(estimator, x, bounds, step, series.dtype)
            lower, upper = (
                compiled.restored(each, series, least) for each in (moved.lower, moved.upper)
            )
            return moved._replace(lower=lower, upper=upper)
    return _move_inexactly(estimator, series, gaps, bounds, step, base)


def _move(
    estimator: Estimator,
    x: Floats,
    bounds: tuple[Array, Array],
    step: float,
    dtype: np.dtype[np.generic],
) -> Moved:
    outputs, tie = np.empty((5, len(x) * len(bounds[0]))), step * tie_tolerance(dtype)
    x = np.ascontiguousarray(x)
    compiled._module.move_window(x, *bounds, estimator.kernel_bit, step, tie, outputs)
    upper, centre, raw, lower, sizes = outputs
    return Moved(lower, upper, centre, raw, sizes.astype(np.int64))


def _move_inexactly(
    estimator: Estimator,
    series: Array,
    gaps: Array | None,
    bounds: tuple[Array, Array],
    step: float,
    base: Array | None,
) -> Moved:
    ordered = np.sort(series.ravel() if gaps is None else series[~gaps])
    base = ordered[len(ordered) // 2] if base is None else base
    x, limit = _approximate(series, base)
    moved = _move(
        estimator, x if gaps is None else np.where(gaps, np.nan, x), bounds, step, series.dtype
    )

    # Look the middle values up. Distinct values may have become one, and then that fails.
    distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    known = _approximate(distinct[None], base)[0][0]
    middles = np.array([moved.lower, moved.upper])
    first, last = known.searchsorted(middles), known.searchsorted(middles, "right") - 1
    lower, upper = distinct.take(first, mode="clip").astype(series.dtype.newbyteorder("="))
    if limit == EXACT and not step:
        moved.centre[:] = (
            Origin(upper[:, None], None, True).offsets(NUMPY, lower[:, None])[:, 0] / 2
        )

    # The MAD depends only on values near the median. The others depend on any two close values.
    spread, distance = 2 * (moved.raw + step), np.abs(middles).max(axis=0)
    is_inexact = np.abs(known) >= limit
    closest = np.diff(known).min(where=is_inexact[1:] | is_inexact[:-1], initial=np.inf)
    is_exact = distance + spread < limit
    if estimator != SM:
        distance = np.abs(known).max()
        is_exact &= (spread < closest - LARGEST_ERROR) | ~_any_within(np.abs(x) >= limit, bounds)
    is_wide = (moved.raw > WIDE * distance) & (limit == EXACT)
    is_right = ((is_exact | is_wide) & (first == last).all(axis=0)) | (moved.sizes == 0)
    return moved._replace(lower=lower, upper=upper, is_right=is_right)


def _approximate(rows: Array, base: Array) -> tuple[Floats, float]:
    """Convert values to float64, in their order. Return the size below which that is exact."""
    if rows.dtype.kind == "f":
        limit = LARGEST_SAFE / 4
        return np.where(np.isinf(rows), rows, rows.clip(-limit, limit)), limit
    rows = rows.astype(rows.dtype.newbyteorder("="), copy=False)
    return Origin(np.array([[base]], rows.dtype), None, True).offsets(NUMPY, rows), EXACT


def _any_within(marks: Array, bounds: tuple[Array, Array]) -> Array:
    totals = np.pad(np.cumsum(marks, axis=1), ((0, 0), (1, 0)))
    return np.ravel(totals[:, bounds[1]] > totals[:, bounds[0]])
