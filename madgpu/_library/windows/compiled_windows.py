"""Moving windows in native code, which works in float64."""

from typing import NamedTuple

import numpy as np

from madgpu._arrays import NUMPY, Array, Floats
from madgpu._estimators import PAIRWISE, SM, Estimator
from madgpu._library import compiled
from madgpu._library.rounding import tie_tolerance
from madgpu._sorting.deviations import LARGEST_SAFE, Origin

EXACT_REACH = 2**52  # integers this near to a base have differences that float64 holds exactly
WIDEST_SORTED = 48  # up to this width, sorting windows side by side beats moving one. By trial


class Doubles(NamedTuple):
    """Series as native code reads them, with NaN for each gap."""

    values: Floats
    base: Array | None  # that was subtracted from integers
    # The values that were made gaps too: integers too far from the base, and floats so large that a
    # difference could overflow. A window that holds one must be measured in another way.
    left_out: Array | None


class Moved(NamedTuple):
    """What was measured in each window of each series."""

    lower: Array  # the two middle values
    upper: Array
    centre: Array  # the median and the raw scale, as offsets from `upper`, or from 0 if infinite
    raw: Array
    sizes: Array


def can_move(estimator: Estimator, series: Array) -> bool:
    return estimator in (SM, *PAIRWISE) and compiled.can_read(series)


def as_doubles(series: Array, gaps: Array | None) -> Doubles:
    """Convert NumPy series, in rows, to float64 without rounding any value."""
    if converted := compiled.as_doubles(series, gaps):
        values, base = converted
        left_out = np.abs(values) >= LARGEST_SAFE
        if left_out.any():
            left_out &= np.isfinite(values)
    else:
        present = series.ravel() if gaps is None else series[~gaps]
        base = np.partition(present, len(present) // 2)[len(present) // 2]
        native_order = series.astype(base.dtype, copy=False)
        values = Origin(np.array([[base]]), None, True).offsets(NUMPY, native_order)
        left_out = np.abs(values) >= EXACT_REACH
    if gaps is not None:
        values, left_out = np.where(gaps, np.nan, values), left_out & ~gaps
    if not left_out.any():
        return Doubles(values, base, None)
    return Doubles(np.where(left_out, np.nan, values), base, left_out)


def move(
    estimator: Estimator, series: Array, doubles: Doubles, bounds: tuple[Array, Array], step: float
) -> Moved:
    """Measure the windows [starts[i], stops[i]) of each series, given the series as doubles."""
    outputs, tie = np.empty((5, len(series) * len(bounds[0]))), step * tie_tolerance(series.dtype)
    x = np.ascontiguousarray(doubles.values)
    compiled._module.move_window(x, *bounds, estimator.kernel_bit, step, tie, outputs)
    upper, centre, raw, lower, sizes = outputs
    lower, upper = (compiled.restored(each, series, doubles.base) for each in (lower, upper))
    return Moved(lower, upper, centre, raw, sizes.astype(np.int64))


def slide(series: Array, doubles: Doubles, lacking: int, width: int, places: int) -> Moved | None:
    """Do what `move` does for narrow windows of one width, by the sample median, or return None.

    The first window starts `lacking` places before the series do.
    """
    if width > WIDEST_SORTED:
        return None
    # Gaps fill up the windows at each end. The series are then measured end to end, as one.
    (count, length), padded_length = series.shape, places + width - 1
    padded = np.full(count * padded_length + width - 1, np.nan)
    padded[: count * padded_length].reshape(count, -1)[:, lacking : lacking + length] = (
        doubles.values
    )
    if not (found := compiled.sliding_medians(padded, width)):
        return None
    upper, centre, raw, lower, sizes = (
        each.reshape(count, -1)[:, :places].ravel() for each in (*found[0], found[1])
    )
    lower, upper = (compiled.restored(each, series, doubles.base) for each in (lower, upper))
    return Moved(lower, upper, centre, raw, sizes)
