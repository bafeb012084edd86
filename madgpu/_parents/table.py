"""A parent distribution as a table of its quantile function.

The table has the quantiles at which the probability of the lower tail, and then of the upper tail,
is a knot. The knots are the floats from 2^-30 to one half whose low bits are zero, so the leading
bits of a probability give its place in the table. Between knots the function is linear.
kernels/parent.h reads the table in the same way.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from madgpu import _special
from madgpu._arrays import NUMPY, Array, ArrayModule, Floats
from madgpu._parents.tails import Tail

MOST_REMEMBERED = 32  # tables, by each way of giving a parent
LOW, HIGH = range(2)  # the sides
OCTAVES, IN_AN_OCTAVE = 29, 256
LEAST = 2.0 ** -(OCTAVES + 1)
_octaves, _steps = np.divmod(np.arange(OCTAVES * IN_AN_OCTAVE + 1), IN_AN_OCTAVE)
KNOTS = LEAST * 2.0**_octaves * (1 + _steps / IN_AN_OCTAVE)

# In a run, values are in units of `spread`, and lie within these sizes or are 0. Their squares then
# fit in a float32, and their differences are never subnormal, which a GPU would flush to 0.
SMALLEST, LARGEST = 2.0**-64, 2.0**50
INTERPOLATION_ERROR = 1e-5  # the most that interpolation moves a factor, as a share of it


@dataclass(frozen=True, eq=False)
class Parent:
    """The distribution of z, where samples are x = location + σ z."""

    name: str
    quantiles: Floats  # by side and knot, from an origin near the values that lie closest together
    is_named: bool = True  # then `--parent` finds it under its name
    origin: float = 0.0  # that value of z. A checkpoint does not keep it

    def __eq__(self, other: object) -> bool:
        """Tell whether two tables agree, as those from two versions of SciPy should."""
        if not isinstance(other, Parent):
            return NotImplemented
        if self is other:
            return True
        own, theirs = (each.quantiles - each.median for each in (self, other))
        return bool(np.allclose(own, theirs, rtol=1e-5, atol=1e-7 * self.spread))

    def __str__(self) -> str:
        return self.name

    def __hash__(self) -> int:
        return self._hash

    @property
    def median(self) -> float:
        return float(self.quantiles[LOW, -1])

    @property
    def interquartile_range(self) -> float:
        low, high = self.quantiles[:, -1 - IN_AN_OCTAVE]
        return float(high - low)

    @cached_property
    def spread(self) -> float:
        """A power of two near the interquartile range. A run works in this unit."""
        return float(2.0 ** round(math.log2(self.interquartile_range)))

    @cached_property
    def kernel_table(self) -> NDArray[np.float32]:
        """The quantiles in units of `spread`. Each side has its last one twice."""
        table = np.clip(self.quantiles / self.spread, -LARGEST, LARGEST).astype(np.float32)
        return np.pad(table * (np.abs(table) >= SMALLEST), ((0, 0), (0, 1)), "edge")

    def draw(self, xp: ArrayModule, uniform: Array) -> Array:
        """Convert uniform numbers to values of the parent, in units of `spread`."""
        tail = xp.clip(xp.minimum(uniform, 1 - uniform), LEAST, 0.5)
        fraction_bits = 52 - IN_AN_OCTAVE.bit_length() + 1
        bits = tail.view(np.int64) - np.float64(LEAST).view(np.int64)
        place = (bits >> fraction_bits) + (uniform > 0.5) * self.kernel_table.shape[1]
        fraction = (bits & (1 << fraction_bits) - 1) * 2.0**-fraction_bits
        table = self._flat_table if xp is NUMPY else xp.asarray(self._flat_table)
        start = table.take(place)
        values: Array = start + fraction * (table[1:].take(place) - start)
        return values

    def chance_below(self, values: Floats) -> Floats:
        """Return the distribution function at values that are measured as the quantiles are."""
        line = np.append(self.quantiles[LOW], self.quantiles[HIGH, ::-1])
        return np.asarray(np.interp(values, line, np.append(KNOTS, 1 - KNOTS[::-1])))

    def distance(self, side: int, tail: float) -> float:
        """Return how far beyond the median a tail of this probability begins."""
        if tail < LEAST:
            return float(self.tails[side].distance(tail))
        return float(np.interp(tail, KNOTS, np.abs(self.quantiles[side] - self.median)))

    @cached_property
    def tails(self) -> list[Tail]:
        """The low and the high tail."""
        return [Tail(KNOTS, np.abs(each - self.median), IN_AN_OCTAVE) for each in self.quantiles]

    def is_bounded(self, side: int) -> bool:
        """Tell whether a side ends, as the table's last octaves show by converging."""
        last, middle, first = (self.distance(side, LEAST * 2**k) for k in range(3))
        return last - middle <= 0.96 * (middle - first)

    @cached_property
    def is_symmetric(self) -> bool:
        low, high = self.quantiles - self.median
        return bool(np.allclose(-low, high, rtol=1e-5, atol=1e-7 * self.spread))

    @cached_property
    def is_normal(self) -> bool:
        return self == Parent("norm", np.array([_special.ndtri(KNOTS), -_special.ndtri(KNOTS)]))

    @cached_property
    def tail_index(self) -> float:
        """The order from which moments are infinite, judged by how fast the table's ends grow."""
        growth = max(self.distance(k, 2**-28) / self.distance(k, 2**-22) for k in (LOW, HIGH))
        return 6 / math.log2(growth) if growth > 1.001 else math.inf

    def has_variance(self, breakdown: int) -> bool:
        """Tell whether a statistic that survives so many wild values has a finite variance.

        It takes one more at once to move it, which multiplies the tail index by their number. At
        an index just above 2, a variance is finite, but no run could estimate it.
        """
        return (breakdown + 1) * self.tail_index > 2.1

    def has_fourth_moment(self, breakdown: int, reach: float) -> bool:
        """Tell the same of a fourth moment, on which the error of a variance rests.

        A run sees the tails only down to the chance `reach`. What lies beyond must add little, so
        the tail index counts at every depth from there on.
        """
        first = min(max(math.floor(-math.log2(reach)) - 3, 5), OCTAVES - 7)
        depths = np.arange(first, OCTAVES - 6, dtype=np.float64)
        growth = max(
            np.max(tail.distance(np.exp2(-depths - 6)) / tail.distance(np.exp2(-depths)))
            for tail in self.tails
        )
        return bool(math.log2(growth) * 4.2 < 6 * (breakdown + 1))

    @cached_property
    def _hash(self) -> int:
        return hash(f"{self.distance(HIGH, 0.01):.2g}")  # tables that agree should hash alike

    @cached_property
    def _flat_table(self) -> Floats:
        return self.kernel_table.astype(float).ravel()
