"""The inner medians of Sn: how far each value must reach to cover half of its sorted sample."""

from madgpu._arrays import Array, ArrayModule, Index
from madgpu._sorting.searching import EVERY, Keys, distance, first_index

LONGEST_SCANNED = 48  # up to this size, trying every run is faster than searching. By trial


def reaches(xp: ArrayModule, x: Array, h: int, cannot_overflow: bool) -> Array:
    """Return each value's distance from its h-th nearest in its row, itself included.

    Those h values are a run of consecutive ranks. The best run lies where its far end turns from
    the lower end to the upper one.
    """
    count, n = x.shape
    if n <= LONGEST_SCANNED:
        return _by_scanning(xp, x.T.copy(), h, cannot_overflow).T.copy()
    flat, keys, rows = x.ravel(), Keys(xp, x).values, xp.arange(count)[:, None]
    first = (rows * n + xp.maximum(xp.arange(n) - h + 1, 0)).ravel()  # runs that hold the value
    last = (rows * n + xp.minimum(xp.arange(n), n - h)).ravel()

    def down(i: Index, run: Array) -> Array:
        return distance(xp, flat[i], flat[run], cannot_overflow)

    def up(i: Index, run: Array) -> Array:
        return distance(xp, flat[h - 1 :][run], flat[i], cannot_overflow)

    midpoints = keys[:, : n - h + 1] / 2 + keys[:, h - 1 :] / 2  # h - 1 fewer than the values
    guess = xp.searchsorted(midpoints.ravel(), keys.ravel()).reshape(count, n) + rows * (h - 1)
    turn = first_index(
        xp, lambda i, run: up(i, run) >= down(i, run), guess.ravel(), first, last + 1
    )
    candidates = xp.maximum(turn - 1, first), xp.minimum(turn, last)
    before, after = (xp.maximum(down(EVERY, run), up(EVERY, run)) for run in candidates)
    return xp.minimum(before, after).reshape(count, n)


def _by_scanning(xp: ArrayModule, columns: Array, h: int, cannot_overflow: bool) -> Array:
    """Try every run, on samples in columns."""
    least_reaches = columns.copy()
    least_reaches[:] = distance(xp, columns[-1], columns[0], cannot_overflow)
    for start in range(len(columns) - h + 1):
        run, least = columns[start : start + h], least_reaches[start : start + h]
        reach = xp.maximum(
            distance(xp, run, run[0], cannot_overflow), distance(xp, run[-1], run, cannot_overflow)
        )
        xp.minimum(least, reach, out=least)
    return least_reaches
