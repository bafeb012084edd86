"""Simulated samples, with the work that estimators share.

They are held by rank: each row has one rank of every sample, so that each step is a few long
operations however short the samples are.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule
from madgpu._sorting.sorting import merge_valley, sort, working_copy
from madgpu._theory.weights import Weights

FEWEST_BY_RANK = 64  # samples, for a sum to be quicker rank by rank


class Batch:
    def __init__(self, xp: ArrayModule, drawn: Array, medians: Sequence[Weights]) -> None:
        """Sort the drawn samples. `medians` has the weights of every MAD, starting with sm's."""
        self.xp, self.drawn, self._medians = xp, drawn, medians
        self.ordered = sort(xp, working_copy(xp, drawn))  # a sample to a row
        self._by_rank = xp.ascontiguousarray(self.ordered.T)
        self._weights: dict[int, Array] = {}

    def standard_deviation(self) -> Array:
        if self.xp is not NUMPY:
            return self.xp.std(self._by_rank, axis=0, ddof=1)
        n = len(self._by_rank)
        squares = np.square(self._by_rank - added(NUMPY, self._by_rank) / n)
        return self.xp.sqrt(added(NUMPY, squares) / (n - 1))

    def half_range(self, weights: Weights) -> Array:
        """Return half the distance between a weighted upper quantile and its mirror image."""
        upper, lower = self._by_rank[weights.ranks], self._by_rank[::-1][weights.ranks]
        return self.xp.divide(self._weighted(upper, weights) - self._weighted(lower, weights), 2)

    def deviations(self, weights: Weights) -> Array:
        """Return the absolute deviations from a weighted median. By rank, they fall and rise."""
        signed = self._by_rank - self._weighted(self._by_rank[weights.ranks], weights)
        return self.xp.abs(signed, out=signed)

    def median_of(self, deviations: Array, weights: Weights) -> Array:
        return self._weighted(merge_valley(self.xp, deviations, weights.ranks), weights)

    @cached_property
    def from_middle(self) -> Array:
        """The absolute deviations from the sample median, by rank."""
        return self.deviations(self._medians[0])

    def median_from_middle(self, weights: Weights) -> Array:
        first, merged = self._merged_from_middle
        return self._weighted(merged[weights.first - first : weights.last - first], weights)

    @cached_property
    def _merged_from_middle(self) -> tuple[int, Array]:
        ranks = slice(min(w.first for w in self._medians), max(w.last for w in self._medians))
        return ranks.start, merge_valley(self.xp, self.from_middle, ranks)

    def _weighted(self, window: Array, weights: Weights) -> Array:
        if id(weights) not in self._weights:  # one copy to the device
            self._weights[id(weights)] = self.xp.asarray(weights.values[:, None])
        return added(self.xp, window * self._weights[id(weights)])


def added(xp: ArrayModule, terms: Array) -> Array:
    """Add up the rows, with the rounding of `np.sum` on a contiguous run.

    Released sums on a CPU depend on that rounding. NumPy halves a run until it has at most 128
    terms, and then deals those out to eight running sums.
    """
    count, samples = terms.shape
    if xp is not NUMPY:  # along its short axis, CuPy would give each sample a whole thread block
        return xp.sum(terms, axis=0)
    if samples < FEWEST_BY_RANK:
        return xp.sum(xp.ascontiguousarray(terms.T), axis=1)
    if count < 8:
        return xp.sum(terms, axis=0)
    if count > 128:
        half = count // 16 * 8
        return added(NUMPY, terms[:half]) + added(NUMPY, terms[half:])
    dealt = count // 8 * 8
    sums = terms[:dealt].reshape(-1, 8, samples).sum(axis=0) if dealt > 8 else terms[:8]
    while len(sums) > 1:
        sums = sums[0::2] + sums[1::2]
    total: Array = sum(terms[dealt:], sums[0])
    return total
