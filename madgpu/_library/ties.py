"""Counting ties in a few of the data's values, to notice rounding at little cost."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from madgpu._arrays import Array, ArrayModule, to_numpy
from madgpu._estimators.sorting import Rows

PROBED = 512  # values of each sample, at most
THINNED_FROM = 4  # the stride from which picking values beats sorting whole samples
ONE_IN, FEWEST_VALUES = 53, 4096  # one sample in so many is sorted, if that leaves so many values
LONG = 20  # shorter samples are also pooled, to show what each is too short to show
KEPT_VALUES = 2048  # of samples with too many ties, for a closer look
# Ties beyond the allowance that chance does not give: in all samples together, and in any one.
BEYOND_CHANCE, BEYOND_CHANCE_IN_ONE = 3, 10


@dataclass
class Ties:
    """Counts pairs of equal values that are a tenth of their sample apart in rank."""

    excess: float = 0.0  # over the allowance, in all samples together
    in_one_sample: bool = False  # whether some sample shows rounding on its own
    examples: list[Array] = field(default_factory=list)  # sorted samples with too many, in rows

    @property
    def show_rounding(self) -> bool:
        return self.in_one_sample or self.excess > BEYOND_CHANCE

    def count(self, rows: Rows) -> None:
        probed, one_in = _probed(rows)
        total = self._look_at(rows.xp, probed)
        self.excess += one_in * (total - len(probed) * _allowance(probed.shape[1]))
        if total and rows.n < LONG <= probed.size and self._has_room:
            pooled = probed[: PROBED // rows.n].reshape(1, -1)
            self._look_at(rows.xp, Rows(rows.xp, pooled).ordered())

    def _look_at(self, xp: ArrayModule, ordered: Array) -> int:
        """Keep samples that have too many ties, and return the number of ties in all of them."""
        n = ordered.shape[1]
        lag, allowed = _lag(n), _allowance(n)
        equal = ordered[:, lag:] == ordered[:, :-lag]
        total = int(xp.count_nonzero(equal))
        if total <= allowed:
            return total
        has_room = self._has_room
        could_be_sure = min(total, n - lag) > allowed + BEYOND_CHANCE_IN_ONE
        if has_room or (could_be_sure and not self.in_one_sample):
            each = (equal if could_be_sure else equal[:KEPT_VALUES]).sum(axis=1)
            self.in_one_sample |= could_be_sure and bool(
                each.max() > allowed + BEYOND_CHANCE_IN_ONE
            )
            chosen = xp.flatnonzero(each > allowed)[: KEPT_VALUES // n]
            if has_room and len(chosen):
                self.examples.append(to_numpy(ordered[chosen]))
        return total

    @property
    def _has_room(self) -> bool:
        """Whether to keep more examples. Short samples leave room for one that is pooled."""
        return sum(each.size for each in self.examples) <= KEPT_VALUES


def _lag(n: int) -> int:
    return (n + 9) // 10


def _allowance(n: int) -> float:
    """Return how many ties a sample may have before it seems to be rounded.

    With steps of σ/20, at most 0.007 n of the pairs are tied at a lag of one, and next to none at
    a longer lag. With steps of σ/2, those shares are at least 0.05 n and 0.15.
    """
    return (0.018 * n if n <= 10 else 0.05) * (n - _lag(n))


def _probed(rows: Rows) -> tuple[Array, int]:
    """Return sorted values in which to count ties, and how many samples each row stands for."""
    stride = 1 + rows.n // PROBED  # leaves about PROBED values of a sample, at most
    if rows.is_sorted:  # the sort is paid for, so every sample counts
        return rows.values[:, ::stride], 1
    if stride < THINNED_FROM:  # sort a few whole samples, then thin them
        ordered, one_in = _sort_some(rows.xp, rows.values, ONE_IN)
        return ordered[:, ::stride], one_in
    # Thin long samples first. That makes each sort cheaper, so sort more of them.
    thinned = rows.values[:, rows.xp.asarray(_scattered(rows.n))]
    return _sort_some(rows.xp, thinned, ONE_IN // stride)


def _sort_some(xp: ArrayModule, samples: Array, one_in: int) -> tuple[Array, int]:
    """Sort one sample in `one_in`, or more if that leaves too few values. Return the step too."""
    one_in = max(1, min(one_in, samples.size // FEWEST_VALUES, len(samples)))
    return Rows(xp, samples[::one_in]).ordered(), one_in


@lru_cache(maxsize=16)
def _scattered(n: int) -> Array:
    """Return places spread over a sample, unevenly, so that no period lines up with them."""
    golden = np.arange(PROBED) * 0.6180339887498949 % 1
    return ((np.arange(PROBED) + golden) * (n // PROBED)).astype(int)
