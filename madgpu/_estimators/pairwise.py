"""Qn, Sn (Rousseeuw and Croux, 1993) and Shamos's estimator, which need no centre.

Their rules use the sample median. kernels/pairwise.h has the same statistics.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from madgpu import _special
from madgpu._arrays import Array, ArrayModule
from madgpu._estimators.base import Constants, Estimator, Terms, packed
from madgpu._estimators.batch import Batch
from madgpu._sorting.deviations import Origin
from madgpu._sorting.differences import count_pairs, ranked, ranked_differences, subtractable
from madgpu._sorting.sn import reaches
from madgpu._sorting.sorting import Rows
from madgpu._theory.bins import Bins, scale_bins
from madgpu._theory.quadrature import mean_weighted_sum
from madgpu._theory.weights import Weights, beta_weights

Raw = Callable[[ArrayModule, Array, bool], Array]


@dataclass(frozen=True)
class Pairwise(Estimator):
    @abstractmethod
    def raw(self, xp: ArrayModule, x: Array, cannot_overflow: bool) -> Array:
        """Return the raw statistic of sorted rows of two or more values, from `subtractable`."""

    def measure(self, rows: Rows, raw: Raw | None = None) -> tuple[Origin, Array, Array]:
        """Measure the rows. The argument `raw`, if given, replaces the method of that name."""
        origin, median = self.centre(rows)
        if rows.n == 1:
            return origin, median, median * 0
        x = subtractable(rows.ordered() if origin.scale is None else rows.ordered() / origin.scale)
        return origin, median, (raw or self.raw)(rows.xp, x, origin.cannot_overflow)


@dataclass(frozen=True)
class OfAllPairs(Pairwise):
    """An order statistic of all the differences within a sample.

    Its control variate counts the pairs that differ by less than its typical value.
    """

    @abstractmethod
    def ranks(self, n: int) -> range:
        """Return the rank, counted from 1, or the two ranks whose mean is the statistic."""

    def raw(self, xp: ArrayModule, x: Array, cannot_overflow: bool) -> Array:
        low, *high = ranked_differences(xp, x, self.ranks(x.shape[1]), cannot_overflow)
        return (low.astype(float) + high[0].astype(float)) / 2 if high else low.astype(float)

    def breakdown(self, n: int) -> int:
        """Leave as few values as still have enough pairs among them."""
        return n - math.ceil((1 + math.sqrt(1 + 8 * self.ranks(n)[-1])) / 2)

    def constants(self, n: int, engine: str) -> Constants:
        """Return the distance within which its control counts pairs."""
        return packed(2 * _special.erfinv(self.ranks(n)[0] / (math.comb(n, 2) + 1)))

    def control_mean(self, n: int, constants: Constants) -> float:
        [distance] = constants.values
        return math.erf(distance / 2) * math.comb(n, 2) / _room_for_pairs(n)

    def terms(self, batch: Batch, constants: Constants) -> Terms:
        xp, x, [distance] = batch.xp, batch.ordered, constants.values.tolist()
        control = count_pairs(xp, x, distance) / _room_for_pairs(x.shape[1])
        return Terms(control, self.raw(xp, x, True), batch.from_middle)

    def bins(self, n: int, constants: Constants) -> Bins:
        [distance] = constants.values
        return Bins(*scale_bins(n, distance))


@dataclass(frozen=True)
class Qn(OfAllPairs):
    is_in_kernel = True
    kernel_bit = 1
    limit = 2.219144465985076  # 1 / (2 erfinv(1/4))
    efficiency = 0.8212
    rounding_doubt = 0.06

    def ranks(self, n: int) -> range:
        rank = math.comb(n // 2 + 1, 2)
        return range(rank, rank + 1)


@dataclass(frozen=True)
class Shamos(OfAllPairs):
    is_in_kernel = True
    kernel_bit = 4
    limit = 1.0483580825075305  # 1 / (2 erfinv(1/2))
    efficiency = 0.8635

    def ranks(self, n: int) -> range:
        pairs = math.comb(n, 2)
        return range((pairs + 1) // 2, pairs // 2 + 2)

    def bins(self, n: int, constants: Constants) -> Bins:
        """Add the bound of small samples. Up to n = 4, one outlier reaches the median pair."""
        return super().bins(n, constants)._replace(bound={2: 1.0, 3: 1.0, 4: 0.5}.get(n, 0.0))


@dataclass(frozen=True)
class Sn(Pairwise):
    is_in_kernel = True
    kernel_bit = 2
    limit = 1.19259855312321  # 1 / s, where Φ(q + s) - Φ(q - s) = 1/2 at the quartile q
    efficiency = 0.5818
    rounding_doubt = 0.11

    def raw(self, xp: ArrayModule, x: Array, cannot_overflow: bool) -> Array:
        n = x.shape[1]
        middle = range((n + 1) // 2, (n + 1) // 2 + 1)
        return ranked(xp, reaches(xp, x, n // 2 + 1, cannot_overflow), middle)[0].astype(float)

    def breakdown(self, n: int) -> int:
        return (n - 1) // 2

    def constants(self, n: int, engine: str) -> Weights:
        """Return the rank weights of its control, which mixes two quasi-ranges.

        In a large sample, Sn moves with the quantiles at s - q and s + q, in proportion to the
        normal density there. The quartiles, on which it also depends, are controls already.
        """
        mixed = np.zeros(n)
        for p, share in (0.5651, 0.756), (0.9349, 0.244):
            near = beta_weights(n, 3 * (n + 1) * p, 3 * (n + 1) * (1 - p)).trimmed(1e-3)
            mixed[near.ranks] += share * near.values
        return Weights(0, mixed).trimmed(0.0)

    def control_mean(self, n: int, constants: Weights) -> float:
        return mean_weighted_sum(n, constants)

    def terms(self, batch: Batch, constants: Weights) -> Terms:
        raw = self.raw(batch.xp, batch.ordered, True)
        return Terms(batch.half_range(constants), raw, batch.from_middle)

    def bins(self, n: int, constants: Weights) -> Bins:
        return Bins(*scale_bins(n, 1 / self.limit))


def _room_for_pairs(n: int) -> int:
    """Round the number of pairs up to a power of two, by which a count divides exactly."""
    return 1 << (math.comb(n, 2) - 1).bit_length()
