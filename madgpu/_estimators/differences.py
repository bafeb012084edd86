"""Order statistics of the differences within sorted rows, in O(n log n) time and O(n) memory.

Rounding keeps differences in order, so each result is the one that listing them all would give.
Searches start from a guess in floats, which the true differences then confirm or correct.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule, Index
from madgpu._estimators.sorting import select, sort

# Up to these sizes, listing is faster than searching. By trial.
LONGEST_LISTED = 200
LONGEST_SCANNED = 48
LISTED_VALUES = 2**15  # at once, to stay in the cache
GPU_LISTED_VALUES = 2**24


def subtractable(rows: Array) -> Array:
    """In a type whose differences neither wrap nor lose a digit that float64 could keep."""
    if rows.dtype.kind in "iu" and rows.dtype.itemsize == 8:
        return (rows - rows[:, :1]).view(np.uint64)
    return rows.astype(np.promote_types(rows.dtype, float), copy=False)


def distance(xp: ArrayModule, high: Array, low: Array, tame: bool) -> Array:
    """Unless the values are tame, some may be equal infinities. Those are infinitely far apart."""
    found = high - low
    return found if tame else xp.where(found != found, math.inf, found)


def ranked_differences(xp: ArrayModule, x: Array, ranks: range, tame: bool) -> list[Array]:
    """Of each row's x[j] - x[i] for i < j: one rank or two in a row, from 1."""
    if (n := x.shape[1]) <= LONGEST_LISTED:
        return _by_listing(xp, x, ranks, tame)
    # The pairs of a few evenly spaced values place the rank to within a fraction of n.
    stride = min(math.isqrt(n) // 3 + 1, 64)
    few, pairs = _Pairs(xp, x, tame, stride), _Pairs(xp, x, tame)
    around = [few.select(max(1, (ranks[0] + k * n // 2) // stride)) for k in (-1, 1)]
    found = pairs.select(ranks[0], around)
    return [found] if len(ranks) == 1 else [found, pairs.next_after(found, ranks[0])]


def count_pairs(xp: ArrayModule, x: Array, within: float) -> Array:
    """Of each row of finite floats."""
    if x.shape[1] > LONGEST_LISTED:
        return _Pairs(xp, x, True).count(xp.full(len(x), within))
    x = x.T.copy()
    counts = xp.zeros(x.shape[1], dtype=np.int64)
    for lag in range(1, len(x)):
        counts += (x[lag:] - x[:-lag] <= within).sum(axis=0)
    return counts


def reaches(xp: ArrayModule, x: Array, h: int, tame: bool) -> Array:
    """How far each value is from its h-th nearest, itself included. Those h are a run."""
    count, n = x.shape
    if n <= LONGEST_SCANNED:
        return _by_scanning(xp, x.T.copy(), h, tame).T.copy()
    flat, keys = x.ravel(), _keys(xp, x)[0]
    starts, places = xp.arange(count)[:, None] * n, xp.arange(n)
    first = (starts + xp.maximum(places - h + 1, 0)).ravel()
    last = (starts + xp.minimum(places, n - h)).ravel()

    def down(i: Index, run: Array) -> Array:
        return distance(xp, flat[i], flat[run], tame)

    def up(i: Index, run: Array) -> Array:
        return distance(xp, flat[h - 1 :][run], flat[i], tame)

    middles = keys[:, : n - h + 1] / 2 + keys[:, h - 1 :] / 2
    guess = xp.searchsorted(middles.ravel(), keys.ravel()).reshape(count, n)
    guess = (guess + xp.arange(count)[:, None] * (h - 1)).ravel()
    turn = _first(xp, lambda i, run: up(i, run) >= down(i, run), guess, first, last + 1)
    every, before, after = slice(None), xp.maximum(turn - 1, first), xp.minimum(turn, last)
    reach = [xp.maximum(down(every, run), up(every, run)) for run in (before, after)]
    return xp.minimum(*reach).reshape(count, n)


def ranked(xp: ArrayModule, rows: Array, ranks: range) -> list[Array]:
    """Of rows in any order, which are overwritten."""
    wanted = slice(ranks[0] - 1, ranks[-1])
    if rows.shape[1] <= 128 or xp is not NUMPY:  # CuPy partitions one row at a time
        return list(sort(xp, rows)[:, wanted].T)
    return list(select(rows, wanted).T)


def _by_listing(xp: ArrayModule, x: Array, ranks: range, tame: bool) -> list[Array]:
    # A pair that is `lag` ranks apart holds lag (lag + 1) / 2 pairs, none of them wider.
    n = x.shape[1]
    lags = [lag for lag in range(1, n) if lag * (lag + 1) // 2 <= ranks[-1]]
    low = xp.asarray(np.concatenate([np.arange(n - lag) for lag in lags]))
    high = xp.asarray(np.concatenate([np.arange(lag, n) for lag in lags]))
    step, parts = max(1, (LISTED_VALUES if xp is NUMPY else GPU_LISTED_VALUES) // len(low)), []
    for start in range(0, len(x), step):
        some = x[start : start + step]
        listed = distance(xp, some.take(high, axis=1), some.take(low, axis=1), tame)
        parts.append(xp.stack(ranked(xp, listed, ranks)))
    return list(xp.concatenate(parts, axis=1))


def _by_scanning(xp: ArrayModule, columns: Array, h: int, tame: bool) -> Array:
    found = columns.copy()
    found[:] = distance(xp, columns[-1], columns[0], tame)
    for start in range(len(columns) - h + 1):
        run, least = columns[start : start + h], found[start : start + h]
        reach = xp.maximum(distance(xp, run, run[0], tame), distance(xp, run[-1], run, tame))
        xp.minimum(least, reach, out=least)
    return found


class _Pairs:
    """The pairs of each value, or of one in every `stride`, with all those above it.

    Indices count through all the rows.
    """

    def __init__(self, xp: ArrayModule, x: Array, tame: bool, stride: int = 1) -> None:
        self._xp, self._tame, self._flat = xp, tame, x.ravel()
        own = slice(stride // 2, None, stride)
        self._own, self._shape = x[:, own].ravel(), x[:, own].shape
        keys, self._to_key = _keys(xp, x)
        self._keys, self._own_keys = keys.ravel(), keys[:, own]
        self._counts = xp.arange(1.0, x.size + 1)
        self._next = xp.arange(1, x.size + 1).reshape(x.shape)[:, own].ravel()
        self._row_ends = xp.repeat(xp.arange(1, len(x) + 1) * x.shape[1], self._shape[1])
        self._widest = distance(xp, x[:, -1], x[:, 0], tame)

    def select(self, rank: int, pivots: Sequence[Array] = ()) -> Array:
        """Narrows each value's candidates, [start, stop), between two pivots from a sample of all.

        The answer is a candidate, or else the least pivot that was found to be too large.
        """
        xp, size = self._xp, self._shape[1]
        start, stop, ceiling = self._next, self._row_ends, self._widest
        most, is_slow = math.inf, False
        while True:
            for pivot in pivots:
                ends = self._ends(pivot, start, stop, inclusive=True)
                too_large = self._totals(ends - self._next) >= rank
                ceiling = xp.where(too_large, xp.minimum(ceiling, pivot), ceiling)
                start = self._by_row(too_large, start, ends)
                if is_slow and too_large.any():  # the pivot's ties can go too
                    ends = self._ends(pivot, start, ends, inclusive=False)
                stop = self._by_row(too_large, ends, stop)
            left, wanted = self._totals(stop - start), rank - self._totals(start - self._next)
            most, is_slow = int(left.max()), int(left.max()) > most / 2
            if most <= 3 * size:
                return _pick(xp, self._sample(start, stop, most + 1, ceiling), wanted - 1)
            sample = self._sample(start, stop, size, ceiling)
            place, margin = (wanted - 0.5) * (size / xp.maximum(left, size)), math.sqrt(size)
            pivots = [_pick(xp, sample, (place + k * margin).astype(np.int64)) for k in (-1, 1)]

    def count(self, within: Array) -> Array:
        return self._totals(self._ends(within, self._next, self._row_ends, True) - self._next)

    def next_after(self, found: Array, rank: int) -> Array:
        """The difference of the rank after the one that was found."""
        xp, shape = self._xp, self._shape
        ends = self._ends(found, self._next, self._row_ends, inclusive=True)
        beyond = self._between(slice(None), xp.minimum(ends, self._row_ends - 1)).reshape(shape)
        beyond = xp.where((ends < self._row_ends).reshape(shape), beyond, self._widest[:, None])
        return xp.where(self._totals(ends - self._next) > rank, found, beyond.min(axis=1))

    def _between(self, i: Index, j: Array) -> Array:
        return distance(self._xp, self._flat.take(j), self._own[i], self._tame)

    def _totals(self, each: Array) -> Array:
        totals: Array = each.reshape(self._shape).sum(axis=1)
        return totals

    def _by_row(self, chosen: Array, yes: Array, no: Array) -> Array:
        shape = self._shape
        if shape[0] == 1:
            return yes if chosen[0] else no
        return self._xp.where(chosen[:, None], yes.reshape(shape), no.reshape(shape)).ravel()

    def _ends(self, pivot: Array, start: Array, stop: Array, inclusive: bool) -> Array:
        """Where each value's differences pass their row's pivot, or else reach it."""
        xp, targets = self._xp, (self._own_keys + self._to_key(pivot[:, None])).ravel()
        if inclusive:  # several times as fast as `searchsorted`, for targets that rise
            guess = xp.interp(targets, self._keys, self._counts).astype(np.int64)
        else:
            guess = xp.searchsorted(self._keys, targets)
        each = xp.repeat(pivot, self._shape[1])

        def is_beyond(i: Index, j: Array) -> Array:
            found = self._between(i, j)
            return found > each[i] if inclusive else found >= each[i]

        return _first(xp, is_beyond, guess, start, stop)

    def _sample(self, start: Array, stop: Array, size: int, filler: Array) -> Array:
        """So many of each row's candidates, evenly spaced, in order. Or all, then a filler."""
        xp, widths = self._xp, stop - start
        left, ends = self._totals(widths)[:, None], xp.cumsum(widths)
        places = ((xp.arange(size) + 0.5) * (xp.maximum(left, size) / size)).astype(np.int64)
        real = places < left
        places = (xp.cumsum(left)[:, None] - left + xp.minimum(places, left - 1)).ravel()
        i = xp.minimum(xp.searchsorted(ends, places, "right"), len(ends) - 1)
        j = xp.clip(stop[i] - (ends[i] - places), 0, len(self._flat) - 1)
        sample = xp.where(real, self._between(i, j).reshape(real.shape), filler[:, None])
        sample.sort(axis=1)
        return sample


def _pick(xp: ArrayModule, rows: Array, columns: Array) -> Array:
    return rows[xp.arange(len(rows)), xp.clip(columns, 0, rows.shape[1] - 1)]


def _keys(xp: ArrayModule, x: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Floats that rise through all the rows, for guesses, and a length in their terms."""
    n, keys = x.shape[1], (x - x[:, :1] if x.dtype.kind == "O" else x).astype(float, copy=False)
    if len(x) == 1:
        return keys, lambda length: length.astype(float)
    middle, spread = keys[:, n // 2, None], keys[:, n - 1 - n // 8, None] - keys[:, n // 8, None]
    keys = xp.clip(xp.nan_to_num((keys - middle) / spread), -1e3, 1e3)
    return keys + 4e3 * xp.arange(len(x))[:, None], lambda length: length.astype(float) / spread


def _first(
    xp: ArrayModule, holds: Callable[[Index, Array], Array], guess: Array, start: Array, stop: Array
) -> Array:
    """For each i, the first j in [start, stop) for which holds(i, j), or else stop.

    Once it holds, it holds from there on. Only the guesses that prove wrong take a bisection.
    """
    every, found = slice(None), xp.minimum(xp.maximum(guess, start), stop)
    early = (found < stop) & ~holds(every, xp.minimum(found, stop - 1))
    late = (found > start) & holds(every, xp.maximum(found - 1, 0))
    i = xp.flatnonzero(early | late)
    low = xp.where(early[i], found[i] + 1, start[i])
    high = xp.where(early[i], stop[i], found[i] - 1)
    while len(i):
        found[i], unsettled = high, low < high
        i, low, high = i[unsettled], low[unsettled], high[unsettled]
        middle = (low + high) >> 1
        reached = holds(i, middle)
        low, high = xp.where(reached, low, middle + 1), xp.where(reached, middle, high)
    return found
