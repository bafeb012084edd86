"""Where the bins of a run's histograms lie.

A bin is a run of consecutive float32 numbers, so the leading bits of a value give its bin. All of
this is part of the stream, and mirrors kernels/plan.h and kernels/tallies.h.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from madgpu._arrays import Array, ArrayModule, Floats

BINS = 1024
# The kinds of histogram: of the raw scale, and of the closeness of each value, of a sample's
# furthest value, and of a new value. Normal samples have the first three.
SCALE, VALUE, SAMPLE, NEW = range(4)
NORMAL_HISTOGRAMS = 3
NEW_VALUES = 4  # in each repetition under a parent

# Most values are not outliers by any rule. Only the first FULL_IN_A_CYCLE repetitions of each cycle
# tally those too, which is one in eight.
CYCLE, FULL_IN_A_CYCLE = 2048, 256


class Sided(IntEnum):
    """The histograms of an estimator under a parent, where each side has its own."""

    SCALE = 0
    LOW_VALUE = 1
    LOW_SAMPLE = 2
    LOW_NEW = 3
    STANDARD_DEVIATION = 4  # of the full repetitions, and only among the sample median's
    HIGH_VALUE = 5
    HIGH_SAMPLE = 6
    HIGH_NEW = 7


# For each side, the histograms of the kinds SCALE, VALUE, SAMPLE and NEW.
OF_SIDE = (
    [Sided.SCALE, Sided.LOW_VALUE, Sided.LOW_SAMPLE, Sided.LOW_NEW],
    [Sided.SCALE, Sided.HIGH_VALUE, Sided.HIGH_SAMPLE, Sided.HIGH_NEW],
)


def bits_of(value: float) -> int:
    return int(np.float32(value).view(np.int32))


def is_full(xp: ArrayModule, first: int, count: int) -> Array:
    """Return which of some repetitions tally all of their values, and not only the far ones."""
    return xp.less(xp.arange(first, first + count) % CYCLE, FULL_IN_A_CYCLE)


def count_full(repetitions: int) -> int:
    cycles, rest = divmod(repetitions, CYCLE)
    return FULL_IN_A_CYCLE * cycles + min(rest, FULL_IN_A_CYCLE)


class Range(NamedTuple):
    """The bins of one histogram."""

    start: int  # the bits of the float at which the first bin starts
    shift: int  # the low bits that a bin ignores

    @property
    def end(self) -> int:
        return self.start + (BINS << self.shift)

    @property
    def edges(self) -> Floats:
        bits = self.start + (np.arange(BINS + 1, dtype=np.int32) << self.shift)
        return bits.view(np.float32).astype(float)

    @property
    def interpolation_error(self) -> float:
        """The relative error of a quantile within a bin: w² / 50, for a relative width w."""
        return 4.0 ** (self.shift - 23) / 50

    def counts(self, xp: ArrayModule, values: Array) -> Array:
        """Count values in these bins. The end bins take what lies beyond them."""
        if not len(values):
            return xp.zeros(BINS, dtype=np.int64)
        bits = xp.clip(values, 1e-30, 1e30).astype(np.float32, copy=False).view(np.int32)
        return xp.bincount(xp.clip((bits - self.start) >> self.shift, 0, BINS - 1), minlength=BINS)

    def around(self, place: int) -> "Range":
        """Return finer bins around one of these, or wider ones if it is at an end."""
        if place in (0, BINS - 1):
            return WIDEST_RANGE
        middle = self.start + (place << self.shift) + (1 << self.shift) // 2
        finer = max(self.shift - 8, 0)
        return Range(middle - (BINS // 2 << finer), finer)


WIDEST_RANGE = Range(bits_of(2.0**-64), 20)  # 128 octaves
SD_RANGE = Range(bits_of(2.0**-12), 18)  # 32 octaves


class Closeness(NamedTuple):
    """Where a histogram of closeness lies."""

    range: Range
    tail_bits: int

    @property
    def tail(self) -> float:
        """The closeness below which every repetition tallies its values."""
        return float(np.int32(self.tail_bits).view(np.float32))


NORMAL_CLOSENESS = Closeness(Range(bits_of(2.0**-16), 17), bits_of(0.375))  # 16 octaves


class Bins(NamedTuple):
    """Where one estimator's histograms lie at one size, for normal samples."""

    start: int  # of the scale's bins
    shift: int
    bound: float = 0.0  # the least that the scale can be, over a value's distance from the median
    unit: float = 1.0  # the raw statistic is tallied and summed in multiples of this

    @property
    def range(self) -> Range:
        return Range(self.start, self.shift)


def scale_bins(n: int, typical: float = 0.6745) -> Range:
    """Return the bins around a scale's typical value in normal samples.

    They span 16 octaves at n = 2, and narrow with n as the scale's spread does.
    """
    shift = 17 - max(0, n.bit_length() - 2) // 2
    middle = bits_of(typical) >> 17 << 17
    above_middle = min(3 * BINS // 8 << shift, 3 << 23)  # three eighths, or three octaves
    return Range(middle + above_middle - (BINS << shift), shift)


class SideBins(NamedTuple):
    own: Closeness  # for the sample's own values
    fresh: Closeness  # for new ones


_RANGE = [("start", "<i4"), ("shift", "<i4")]
_CLOSENESS = [("range", _RANGE), ("tail", "<i4")]
# `ParentBins` of kernels/plan.h. The kernel's last field is the bound, and a file's the breakdown.
PARENT_RECORD = np.dtype(
    [
        ("range", _RANGE),
        ("typical", "<i4"),
        ("sides", [("own", _CLOSENESS), ("fresh", _CLOSENESS)], 2),
        ("last", "<i4"),
    ]
)


@dataclass(frozen=True)
class ParentBins:
    """Where one estimator's histograms lie at one size under a parent. A pilot places them."""

    range: Range  # of the scale
    typical_bits: int  # of the pilot's median scale
    sides: tuple[SideBins, SideBins]  # below the median, and above it
    breakdown: int  # how many wild values the estimator survives
    bound: float  # this and the unit are those of normal samples
    unit: float

    def for_kernel(self) -> list[int]:
        return self._numbers(bits_of(self.bound))

    def for_file(self) -> list[int]:
        return self._numbers(self.breakdown)

    @classmethod
    def from_file(cls, numbers: list[int], normal: Bins) -> Self:
        record = np.array(numbers, "<i4").view(PARENT_RECORD)[0]
        low, high = (
            SideBins(*(Closeness(Range(*bins), tail) for bins, tail in side))
            for side in record["sides"].tolist()
        )
        scale, typical, breakdown = (record[name].item() for name in ("range", "typical", "last"))
        return cls(Range(*scale), typical, (low, high), breakdown, normal.bound, normal.unit)

    def focused(self, kind: int, side: int, place: int) -> Self:
        """Move one histogram, so that it resolves what one of its bins held."""
        if kind == SCALE:
            return replace(self, range=self.range.around(place))
        name, sides = "fresh" if kind == NEW else "own", list(self.sides)
        finer = getattr(sides[side], name).range.around(place)
        sides[side] = sides[side]._replace(**{name: Closeness(finer, finer.end)})
        return replace(self, sides=(sides[0], sides[1]))

    def _numbers(self, last: int) -> list[int]:
        record = np.array([(self.range, self.typical_bits, list(self.sides), last)], PARENT_RECORD)
        return [int(each) for each in record.view("<i4")]
