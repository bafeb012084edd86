"""Counting ties in a few of the data's values, to notice rounding at little cost."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from madgpu._arrays import NUMPY, Array, to_numpy
from madgpu._library.slices import Gappy
from madgpu._sorting.sorting import Rows, sort, working_copy

PROBED, MOST_EXAMPLES = 512, 64  # values of each long sample, and pieces of data that are kept
ONE_IN, FEWEST_VALUES = 53, 4096  # one sample in so many is probed, if that leaves so many values
LONG = 20  # a shorter sample shows little on its own
# Ties beyond the allowance that chance does not give: in all samples together, and in any one.
BEYOND_CHANCE, BEYOND_CHANCE_IN_ONE = 3, 10


class Example(NamedTuple):
    rows: Array  # sorted
    series: Array  # ascending numbers. Rows with one number should have one step


@dataclass
class Ties:
    """Counts pairs of equal values that are a tenth of their sample apart in rank.

    For an interval it also counts equal neighbours, which show much finer steps.
    """

    harmless_step: float = 0.0  # to an interval, in σ/√n
    watches_any_tie: bool = False  # then it keeps the largest group of samples that has one
    with_a_tie: Rows | None = None
    excess: float = 0.0  # over the allowance, in all samples together
    in_one_sample: bool = False  # whether some sample has too many on its own
    examples: list[Example] = field(default_factory=list)

    @property
    def are_too_many(self) -> bool:
        return self.in_one_sample or self.excess > BEYOND_CHANCE

    def count(self, rows: Rows, rows_in_a_series: float | None = None, stands_for: int = 1) -> None:
        """Count the ties of samples, or of stretches of series."""
        ordered, one_in = probed(rows, PROBED, FEWEST_VALUES)
        is_largest = not self.with_a_tie or rows.values.size > self.with_a_tie.values.size
        if self.watches_any_tie and is_largest and (ordered[:, 1:] == ordered[:, :-1]).any():
            self.with_a_tie = rows

        excess, has_many = -math.inf, False
        for lag, allowed in self._allowances(ordered.shape[1], rows.n).items():
            equal = ordered[:, lag:] == ordered[:, :-lag]
            total = int(np.count_nonzero(equal))
            excess = max(excess, total - allowed * len(equal))
            has_many |= total > allowed
            too_many_in_one = allowed + BEYOND_CHANCE_IN_ONE
            if not self.in_one_sample and min(total, equal.shape[1]) > too_many_in_one:
                self.in_one_sample = equal.sum(axis=1).max() > too_many_in_one
        self.excess += stands_for * one_in * excess
        if has_many and len(self.examples) < MOST_EXAMPLES:
            # Short samples show too little each, so together they count as one series.
            in_a_series = rows_in_a_series or (1 if rows.n >= LONG else len(rows))
            self._keep_example(ordered, len(rows), one_in, in_a_series)

    def _allowances(self, probed: int, n: int) -> dict[int, float]:
        """Return how many ties are harmless among the probed values of a sample, by their lag."""
        # With steps of σ/20, at most 0.007 n of the pairs are tied at a lag of one, and next to
        # none at a longer lag. With steps of σ/2, those shares are at least 0.05 n and 0.15.
        lag = (probed + 9) // 10
        share = 0.018 * probed if lag == 1 else 0.05
        allowances = {lag: share * (probed - lag)}
        if self.harmless_step:
            alike = 0.28 * probed * self.harmless_step / math.sqrt(n)  # the values equal to any one
            allowances[1] = min(probed * alike / (2 + alike), allowances.get(1, math.inf))
        return allowances

    def _keep_example(self, ordered: Array, samples: int, one_in: int, in_a_series: float) -> None:
        """Keep enough of the probed samples to find the step of each series."""
        values_wanted = min(FEWEST_VALUES, PROBED * samples / in_a_series) + 1
        stride = 1 + int(ordered.size // values_wanted)
        series = np.arange(0, samples, one_in * stride) // in_a_series
        self.examples.append(Example(ordered[::stride], series.astype(int)))


def probed(rows: Rows, longest: int, values: int) -> tuple[Array, int]:
    """Return some values of some samples, sorted in NumPy, and how many each sample stands for.

    A sample gives up to `longest` values. All together give at least about `values`.
    """
    # Up to MOST_EXAMPLES samples are all probed, with fewer values of each.
    n = min(rows.n, longest, values // len(rows) if len(rows) <= MOST_EXAMPLES else longest)
    one_in = max(1, min(ONE_IN, len(rows) * n // values, len(rows)))
    some = rows.values[::one_in]
    some = to_numpy(some if n == rows.n else some[:, rows.xp.asarray(scattered(rows.n, n))])
    return some if rows.is_sorted else sort(NUMPY, working_copy(NUMPY, some)), one_in


def probed_with_gaps(samples: Gappy) -> tuple[Gappy, int]:
    """Return as much of some samples as `probed` would look at, and how many each stands for."""
    count, n = samples.values.shape
    one_in = (
        1
        if count <= MOST_EXAMPLES
        else max(1, min(ONE_IN, count * min(n, PROBED) // FEWEST_VALUES))
    )
    places = slice(None) if n <= FEWEST_VALUES else scattered(n, FEWEST_VALUES)
    return samples.each(lambda part: part[::one_in, places]), one_in


@lru_cache(maxsize=16)
def scattered(n: int, count: int) -> Array:
    """Return places spread over a sample, unevenly, so that no period lines up with them."""
    ends = np.arange(count + 1) * n // count
    return np.asarray(ends[:-1] + np.arange(count) * 0.6180339887498949 % 1 * np.diff(ends), int)
