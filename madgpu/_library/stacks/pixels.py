"""The two things that are done to each pixel's values: finding their median, and clipping them."""

from typing import NamedTuple

import numpy as np

from madgpu._arrays import Array, ArrayModule, by_row
from madgpu._estimators import SM
from madgpu._library import compiled
from madgpu._library.judging import outside
from madgpu._library.measure import measure, measure_with_gaps
from madgpu._library.slices import Gappy, groups_by_size
from madgpu._sorting.deviations import Origin


class Levels(NamedTuple):
    """Each pixel's median, its raw MAD and its number of values. A spoilt pixel has none."""

    median: Array
    mad: Array
    size: Array


class Kept(NamedTuple):
    """Which values were rejected, and each pixel's totals of the others, from its median."""

    outliers: Array
    counts: Array
    sums: Array
    squares: Array


def levels_of(xp: ArrayModule, pixels: Gappy, nan_policy: str) -> Levels:
    """Measure each pixel. One whose median is infinite is spoilt, as by a NaN that propagates."""
    median, mad, size = _measured(xp, pixels, nan_policy)
    if pixels.values.dtype.kind in "biu":
        return Levels(median, mad, size)
    is_sound = xp.isfinite(median)
    return Levels(
        xp.where(is_sound, median, np.nan), xp.where(is_sound, mad, np.nan), size * is_sound
    )


def _measured(xp: ArrayModule, pixels: Gappy, nan_policy: str) -> Levels:
    count = len(pixels.values)
    if found := measure_with_gaps(xp, pixels, SM, nan_policy):
        size = xp.full(count, found.n) if isinstance(found.n, int) else found.n
        return Levels(found.origin.value(found.centre), found.raw, size)
    levels = Levels(xp.full(count, np.nan), xp.full(count, np.nan), xp.zeros(count, dtype=np.int64))
    for group, rows in groups_by_size(xp, pixels, nan_policy):
        own = measure(rows, SM, 0.0)
        levels.median[group] = own.origin.value(own.centre)
        levels.mad[group], levels.size[group] = own.origin.length(own.raw), rows.n
    return levels


def clipped(xp: ArrayModule, pixels: Gappy, median: Array, reach: Array) -> Kept:
    """Reject the values that lie further from their median than its reach, which may be NaN."""
    values, gaps = pixels.values, [pixels.masked, pixels.null]
    if values.dtype not in compiled.OWN_TYPES:
        values = values.astype(float)
    origin, no_offset = Origin(median[:, None], None, True), xp.zeros(len(median))
    outliers = compiled.flags(values, origin, no_offset, [reach, reach])
    if outliers is None:
        outliers = xp.abs(values - median[:, None]) > reach[:, None]

    dropped = outliers = outside(gaps, outliers)
    for each in gaps:
        dropped = dropped if each is None else dropped | each
    totals = compiled.totals(values, median, dropped)
    if totals is None:
        offsets = values - median[:, None]
        is_kept = (offsets == offsets) & ~dropped
        offsets = xp.where(is_kept, offsets, 0.0)
        totals = xp.stack([by_row(xp.sum, each) for each in (is_kept, offsets, offsets**2)])
    return Kept(outliers, *totals)
