"""Searching many sorted rows at once, on NumPy or CuPy.

An index counts through all the rows, as in the flattened array. A search starts from a guess in
floats, which the true differences then confirm or correct, so rounding never changes a result.
"""

import math
from collections.abc import Callable

from madgpu._arrays import Array, ArrayModule, Index

MOST_SPREADS = 1e3  # keys are clipped so many spreads from their row's median
EVERY = slice(None)


class Keys:
    """Floats that rise through all the rows, so that one `searchsorted` guesses for every row."""

    def __init__(self, xp: ArrayModule, x: Array) -> None:
        count, n = x.shape
        shifted = x - x[:, :1] if x.dtype.kind == "O" else x  # so that floats keep their digits
        self.values = shifted.astype(float, copy=False)
        self._spread: Array | float = 1.0
        if count > 1:  # give each row a range of its own
            median = self.values[:, n // 2, None]
            self._spread = self.values[:, n - 1 - n // 8, None] - self.values[:, n // 8, None]
            standard = xp.nan_to_num((self.values - median) / self._spread)
            offsets = 4 * MOST_SPREADS * xp.arange(count)[:, None]
            self.values = xp.clip(standard, -MOST_SPREADS, MOST_SPREADS) + offsets

    def raised_by(self, lengths: Array) -> Array:
        """Return the keys that the values would have if each row were raised by its length."""
        raised: Array = self.values + lengths.astype(float)[:, None] / self._spread
        return raised


def distance(xp: ArrayModule, high: Array, low: Array, cannot_overflow: bool) -> Array:
    """Subtract two arrays. Equal infinities count as infinitely far apart, if there may be any."""
    gap: Array = high - low
    return gap if cannot_overflow else xp.where(gap != gap, math.inf, gap)


def first_index(
    xp: ArrayModule, holds: Callable[[Index, Array], Array], guess: Array, start: Array, stop: Array
) -> Array:
    """Return, for each i, the first j in [start, stop) for which holds(i, j), or else stop.

    Once it holds, it must hold from there on. Only the guesses that prove wrong take a bisection.
    """
    place = xp.minimum(xp.maximum(guess, start), stop)
    is_early = (place < stop) & ~holds(EVERY, xp.minimum(place, stop - 1))
    is_late = (place > start) & holds(EVERY, xp.maximum(place - 1, 0))
    i = xp.flatnonzero(is_early | is_late)
    low = xp.where(is_early[i], place[i] + 1, start[i])
    high = xp.where(is_early[i], stop[i], place[i] - 1)
    while len(i):
        place[i], is_open = high, low < high
        i, low, high = i[is_open], low[is_open], high[is_open]
        middle = (low + high) >> 1
        is_reached = holds(i, middle)
        low, high = xp.where(is_reached, low, middle + 1), xp.where(is_reached, middle, high)
    return place
