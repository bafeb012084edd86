"""Order statistics of the differences within sorted rows, in O(n log n) time and O(n) memory.

Rounding keeps differences in order, so each result is the one that listing them all would give.
This is the reference for kernels/data/pairs.h, and serves CuPy and installs without a compiler.
"""

import math
from typing import NamedTuple

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule, Index, by_row
from madgpu._sorting.searching import EVERY, Keys, distance, first_index
from madgpu._sorting.sorting import select, sort

LONGEST_LISTED = 200  # up to this size, listing every pair is faster than searching. By trial
LISTED_VALUES = 2**15  # at once, to stay in the cache
GPU_LISTED_VALUES = 2**24


def subtractable(rows: Array) -> Array:
    """Convert sorted rows to a type whose differences neither wrap nor lose a digit."""
    if rows.dtype.kind in "iu" and rows.dtype.itemsize == 8:
        return (rows - rows[:, :1]).view(np.uint64)
    return rows.astype(np.promote_types(rows.dtype, float), copy=False)


def ranked_differences(
    xp: ArrayModule, x: Array, ranks: range, cannot_overflow: bool
) -> list[Array]:
    """Return one rank, or two in a row, of each row's x[j] - x[i] for i < j. Ranks start at 1."""
    if x.shape[1] <= LONGEST_LISTED:
        return _by_listing(xp, x, ranks, cannot_overflow)
    pairs = _Pairs(xp, x, cannot_overflow)
    difference = pairs.select(ranks[0], _first_pivots(xp, x, ranks[0], cannot_overflow))
    return [difference] if len(ranks) == 1 else [difference, pairs.next_after(difference, ranks[0])]


def _first_pivots(xp: ArrayModule, x: Array, rank: int, cannot_overflow: bool) -> list[Array]:
    """Guess the differences about n / 3 ranks below and above a rank, from evenly spaced values."""
    n = x.shape[1]
    m = max(2, min(round(3 * n ** (2 / 3)), n // 3))  # with fewer, the error would come near n / 3
    few = x[:, ((xp.arange(m) + 0.5) * (n / m)).astype(np.int64)]
    # Each of their pairs stands for (n / m)² pairs, and each stretch has half as many inside it.
    ranks = (round((rank + n / 2 + miss) * (m / n) ** 2 - m / 2) for miss in (-n / 3, n / 3))
    valid = (min(max(each, 1), math.comb(m, 2)) for each in ranks)
    return [
        ranked_differences(xp, few, range(each, each + 1), cannot_overflow)[0] for each in valid
    ]


def count_pairs(xp: ArrayModule, x: Array, within: float) -> Array:
    """Count each row's pairs that differ by at most `within`. Rows are sorted and finite."""
    if x.shape[1] > LONGEST_LISTED:
        return _Pairs(xp, x, True).count(xp.full(len(x), within))
    x = x.T.copy()
    counts = xp.zeros(x.shape[1], dtype=np.int64)
    for lag in range(1, len(x)):
        counts += (x[lag:] - x[:-lag] <= within).sum(axis=0)
    return counts


def ranked(xp: ArrayModule, rows: Array, ranks: range) -> list[Array]:
    """Return these ranks, counted from 1, of unsorted rows. The rows are overwritten."""
    wanted = slice(ranks[0] - 1, ranks[-1])
    if rows.shape[1] <= 128 or xp is not NUMPY:  # CuPy partitions one row at a time
        return list(sort(xp, rows)[:, wanted].T)
    return list(select(rows, wanted).T)


def _by_listing(xp: ArrayModule, x: Array, ranks: range, cannot_overflow: bool) -> list[Array]:
    # A pair that is `lag` ranks apart holds lag (lag + 1) / 2 pairs, none of them wider.
    n = x.shape[1]
    lags = [lag for lag in range(1, n) if lag * (lag + 1) // 2 <= ranks[-1]]
    low = xp.asarray(np.concatenate([np.arange(n - lag) for lag in lags]))
    high = xp.asarray(np.concatenate([np.arange(lag, n) for lag in lags]))
    step, parts = max(1, (LISTED_VALUES if xp is NUMPY else GPU_LISTED_VALUES) // len(low)), []
    for start in range(0, len(x), step):
        some = x[start : start + step]
        listed = distance(xp, some.take(high, axis=1), some.take(low, axis=1), cannot_overflow)
        parts.append(xp.stack(ranked(xp, listed, ranks)))
    return list(xp.concatenate(parts, axis=1))


class _Candidates(NamedTuple):
    """The pairs among which a rank is still sought."""

    start: Array  # for each value, its partners are those with an index in [start, stop)
    stop: Array
    ceiling: Array  # for each row, the answer if it is not among them


class _Pairs:
    """The pairs of each value with those above it in its row. Indices count through all rows."""

    def __init__(self, xp: ArrayModule, x: Array, cannot_overflow: bool) -> None:
        self._xp, self._cannot_overflow = xp, cannot_overflow
        self._x, self._flat, self._keys = x, x.ravel(), Keys(xp, x)
        row_ends = xp.repeat(xp.arange(1, len(x) + 1) * x.shape[1], x.shape[1])
        widest = distance(xp, x[:, -1], x[:, 0], cannot_overflow)
        self._all = _Candidates(xp.arange(1, x.size + 1), row_ends, widest)

    def select(self, rank: int, first_pivots: list[Array]) -> Array:
        """Return each row's difference of this rank.

        The first pivots often leave few enough to list. Otherwise, each round samples the
        candidates, takes two pivots that probably enclose the rank, and drops the pairs outside.
        """
        xp, n = self._xp, self._x.shape[1]
        candidates, most_before = self._all, math.inf
        has_ties = bool((first_pivots[0] == first_pivots[1]).any())
        for pivot in first_pivots:
            candidates = self._narrowed(candidates, pivot, rank, has_ties)
        while True:
            left = self._by_row(candidates.stop - candidates.start)
            wanted = rank - self._count_before(candidates.start)
            most = int(left.max())
            if most <= 3 * n:
                return _pick(xp, self._sample(candidates, most + 1), wanted - 1)
            has_ties, most_before = most > most_before / 2, most  # or it would have shrunk faster
            sample = self._sample(candidates, n)
            place = (wanted - 0.5) * (n / xp.maximum(left, n))
            for margin in -math.sqrt(n), math.sqrt(n):
                pivot = _pick(xp, sample, (place + margin).astype(np.int64))
                candidates = self._narrowed(candidates, pivot, rank, has_ties)

    def count(self, within: Array) -> Array:
        """Count each row's pairs that differ by at most its entry of `within`."""
        return self._count_before(self._ends(within, self._all, inclusive=True))

    def next_after(self, ranked_value: Array, rank: int) -> Array:
        """Return the difference of the next rank, given the one that was found for `rank`."""
        xp, (_, row_ends, widest) = self._xp, self._all
        ends = self._ends(ranked_value, self._all, inclusive=True)
        beyond = self._between(EVERY, xp.minimum(ends, row_ends - 1))
        beyond = xp.where(ends < row_ends, beyond, self._for_each_value(widest))
        least_beyond = by_row(xp.min, beyond.reshape(self._x.shape))
        return xp.where(self._count_before(ends) > rank, ranked_value, least_beyond)

    def _narrowed(self, old: _Candidates, pivot: Array, rank: int, has_ties: bool) -> _Candidates:
        """Drop the candidates on the side of each row's pivot that does not have the rank."""
        xp = self._xp
        start = stop = self._ends(pivot, old, inclusive=True)
        is_high = self._count_before(stop) >= rank
        if has_ties:  # the ceiling will stand for all that equal the pivot
            stop = self._ends(pivot, old, inclusive=False)
        is_in_high_row = self._for_each_value(is_high)
        return _Candidates(
            xp.where(is_in_high_row, old.start, start),
            xp.where(is_in_high_row, stop, old.stop),
            xp.where(is_high, xp.minimum(old.ceiling, pivot), old.ceiling),
        )

    def _ends(self, pivot: Array, among: _Candidates, inclusive: bool) -> Array:
        """Return where each value's differences pass its row's pivot, or else reach it."""
        xp, limits = self._xp, self._for_each_value(pivot)
        keys, targets = self._keys.values.ravel(), self._keys.raised_by(pivot).ravel()
        guess = xp.searchsorted(keys, targets, "right" if inclusive else "left")

        def is_beyond(i: Index, j: Array) -> Array:
            gaps = self._between(i, j)
            return gaps > limits[i] if inclusive else gaps >= limits[i]

        return first_index(xp, is_beyond, guess, among.start, among.stop)

    def _sample(self, candidates: _Candidates, size: int) -> Array:
        """Return `size` of each row's candidates, evenly spaced and sorted.

        A row that has fewer gives them all, followed by its ceiling.
        """
        xp, widths = self._xp, candidates.stop - candidates.start
        left = self._by_row(widths)[:, None]
        places = ((xp.arange(size) + 0.5) * (xp.maximum(left, size) / size)).astype(np.int64)
        is_real = places < left

        # Number the candidates through all the rows, and find the pair (i, j) of each number.
        numbers = (xp.cumsum(left)[:, None] - left + xp.minimum(places, left - 1)).ravel()
        totals = xp.cumsum(widths)
        i = xp.minimum(xp.searchsorted(totals, numbers, "right"), len(totals) - 1)
        j = xp.clip(candidates.stop[i] - (totals[i] - numbers), 0, len(self._flat) - 1)
        sampled = self._between(i, j).reshape(is_real.shape)
        return sort(xp, xp.where(is_real, sampled, candidates.ceiling[:, None]))

    def _between(self, i: Index, j: Array) -> Array:
        return distance(self._xp, self._flat.take(j), self._flat[i], self._cannot_overflow)

    def _count_before(self, ends: Array) -> Array:
        return self._by_row(ends - self._all.start)

    def _by_row(self, counts: Array) -> Array:
        return by_row(self._xp.sum, counts.reshape(self._x.shape))

    def _for_each_value(self, by_row: Array) -> Array:
        return self._xp.repeat(by_row, self._x.shape[1])


def _pick(xp: ArrayModule, rows: Array, columns: Array) -> Array:
    return rows[xp.arange(len(rows)), xp.clip(columns, 0, rows.shape[1] - 1)]
