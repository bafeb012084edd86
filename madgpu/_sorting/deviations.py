"""Medians and deviations of rows, with no digit lost to the size of the values.

A pivot from the row is subtracted before anything is rounded. That keeps the small differences of
large integers, and makes those of constant data exactly 0.
"""

from typing import NamedTuple

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule
from madgpu._sorting.sorting import Rows, select, sort_valley
from madgpu._theory.weights import Weights

LARGEST_SAFE = 2.0**1021  # no difference or sum of differences overflows below this
KERNEL_LIMIT = LARGEST_SAFE / 4  # from which a kernel leaves a result to the array code
LONGEST_IN_ORDER = 128  # the longest sample whose weighted sums native code computes


class Origin(NamedTuple):
    """For each row, what floats are measured from: value = pivot + offset * scale."""

    pivot: Array
    scale: Array | None  # only where a difference could overflow
    cannot_overflow: bool  # because every value is known to be far from infinity

    @classmethod
    def at(cls, xp: ArrayModule, rows: Array, rank: int) -> "Origin":
        """Take the value of one rank as each row's pivot. Both ends of a row must be in order."""
        pivot, kind = rows[:, rank : rank + 1], rows.dtype.kind
        if kind in "iu":
            return cls(pivot, None, True)
        limit = LARGEST_SAFE if rows.dtype.itemsize >= 8 else np.inf
        if len(rows) == 1:
            least, most = rows[0, 0], rows[0, -1]
        else:  # CuPy would reduce a strided column in a single thread block
            ends = rows[:, 0], rows[:, -1]
            first, last = ends if xp is NUMPY else map(xp.ascontiguousarray, ends)
            least, most = first.min(), last.max()
        if least > -limit and most < limit:
            return cls(pivot, None, True)
        scale = xp.where((rows[:, 0] < -limit) | (rows[:, -1] > limit), 4.0, 1.0)[:, None]
        return cls(
            xp.where(xp.abs(pivot) == np.inf, 0, pivot), scale if kind == "f" else None, False
        )

    def offsets(self, xp: ArrayModule, values: Array) -> Array:
        """Convert values to float offsets. Each row of values is measured from its own pivot."""
        if values.dtype.kind in "iu" and values.dtype.itemsize == 8:
            # The difference wraps, but its size always fits without a sign.
            size = xp.maximum(values, self.pivot) - xp.minimum(values, self.pivot)
            return size.view(np.uint64) * (1.0 - 2.0 * (values < self.pivot))
        pivot = self.pivot
        if self.scale is not None:
            values, pivot = values / self.scale, pivot / self.scale
        wide = np.promote_types(values.dtype, float)
        return xp.subtract(values, pivot.astype(wide), dtype=wide).astype(float, copy=False)

    def offset_of(self, lengths: Array) -> Array:
        """Convert a column of lengths, in the units of the data, to offsets."""
        return lengths if self.scale is None else lengths / self.scale

    def length(self, offset: Array) -> Array:
        """Convert each row's offset to a length in the units of the data."""
        return offset if self.scale is None else offset * self.scale[:, 0]

    def value(self, offset: Array) -> Array:
        """Convert each row's offset to a value."""
        pivot = self.pivot[:, 0].astype(float)
        return (
            pivot + offset if self.scale is None else self.length(pivot / self.scale[:, 0] + offset)
        )


class Medians(NamedTuple):
    """What a kernel found in rows that may have gaps. A row with no values has NaN."""

    origin: Origin
    centre: Array  # this and the raw MAD are offsets from the origin
    raw: Array
    sizes: Array  # of each row, without its gaps. It is 0 where a NaN propagates
    sizes_seen: list[int]
    has_nan: bool


def weighted_sum(xp: ArrayModule, rows: Array, weights: Weights) -> Array:
    window = rows[:, weights.ranks]
    origin = Origin.at(xp, window, int(np.argmax(weights.values)))
    return origin.value(origin.offsets(xp, window) @ xp.asarray(weights.values))


def _sum_in_order(rows: Array, weights: Array) -> Array:
    """Return each row's weighted sum, added from left to right as native code does."""
    return NUMPY.cumsum(rows * weights, axis=1)[:, -1]


def median_and_mad(
    samples: Rows, weights: Weights, in_order: bool = False
) -> tuple[Origin, Array, Array]:
    """Return an origin, and each sample's median and raw MAD as offsets from it.

    With `in_order`, the weighted sums of short NumPy samples have the bits of native code.
    """
    xp, n, ranks = samples.xp, samples.n, weights.ranks
    rows, values = samples.selected(ranks), xp.asarray(weights.values)
    weighted = _sum_in_order if in_order and xp is NUMPY and n <= LONGEST_IN_ORDER else xp.dot
    origin = Origin.at(xp, rows, n // 2)
    deviations = origin.offsets(xp, rows)
    median = weighted(deviations[:, ranks], values)
    if len(values) > 1:  # or else the pivot is the median
        deviations -= median[:, None]
    xp.abs(deviations, out=deviations)
    middle = sort_valley(xp, deviations, ranks) if samples.is_sorted else select(deviations, ranks)
    spread = weighted(middle, values)
    if not origin.cannot_overflow:
        # An infinity that reaches the median makes the spread infinite, unless the middle itself
        # is infinite: the distance between two infinities has no value.
        undefined = (rows[:, (n - 1) // 2] == np.inf) | (rows[:, n // 2] == -np.inf)
        spread = xp.where(xp.isfinite(median), spread, xp.where(undefined, np.nan, np.inf))
    return origin, median, spread


def raw_mad(xp: ArrayModule, rows: Array, weights: Weights) -> Array:
    origin, _, spread = median_and_mad(Rows(xp, rows, is_sorted=True), weights)
    return origin.length(spread)
