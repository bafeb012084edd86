"""Sorting many samples at once, one to a row.

Many short rows are held column by column, and go through a network of minima and maxima, each of
which is one NumPy call on two whole columns. A few ranks of long rows are selected. On a GPU,
short rows have a kernel of their own. Anything else takes the array module's own sort.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule
from madgpu._sorting import row_sort

# Where a network beats NumPy's sort, by trial.
FEWEST_ROWS = 512
LONGEST_ROW_BYTES = 256
SHORTEST_SELECTED = 600  # and where selection does

Network = tuple[tuple[int, int, bool, bool], ...]  # two ranks, and which results are needed


class Rows:
    """Samples of one size, with no gaps. They are sorted only when, and as far as, needed."""

    def __init__(
        self,
        xp: ArrayModule,
        values: Array,
        is_sorted: bool = False,
        unsorted: Callable[[], Array] | None = None,
    ) -> None:
        """Wrap values, which may be a view of the caller's unless they are sorted.

        `unsorted` returns sorted values in their original order, for users' functions.
        """
        self.xp, self.values, self.is_sorted, self.n = xp, values, is_sorted, values.shape[1]
        self.as_given = unsorted or (lambda: values)

    def __len__(self) -> int:
        return len(self.values)

    def ordered(self) -> Array:
        if not self.is_sorted:
            self.values, self.is_sorted = sort(self.xp, working_copy(self.xp, self.values)), True
        return self.values

    def selected(self, ranks: slice) -> Array:
        """Return a copy in which these ranks, the minimum and the maximum are in sorted place."""
        if self.is_sorted or not _is_worth_selecting(self.xp, self.n, ranks):
            return self.ordered()
        rows = working_copy(NUMPY, self.values)
        select(rows, ranks)
        each, top = np.arange(len(rows)), ranks.stop - 1
        least, most = rows[:, : ranks.start + 1].argmin(axis=1), top + rows[:, top:].argmax(axis=1)
        for end, place in (0, least), (-1, most):
            rows[:, end], rows[each, place] = rows[each, place], rows[:, end].copy()
        return rows


def _is_worth_selecting(xp: ArrayModule, n: int, ranks: slice) -> bool:
    return xp is NUMPY and n >= max(SHORTEST_SELECTED, 4 * (ranks.stop - ranks.start))


def select(rows: Array, ranks: slice) -> Array:
    """Return these ranks of unsorted NumPy rows. The rows are overwritten."""
    rows.partition(ranks.start, axis=1)  # NumPy is only fast for one rank at a time
    if more := ranks.stop - ranks.start - 1:
        rest = rows[:, ranks.start + 1 :]
        rest.partition(more - 1, axis=1)
        rest[:, :more].sort(axis=1)
    return rows[:, ranks]


def working_copy(xp: ArrayModule, rows: Array) -> Array:
    """Copy rows into the memory layout and the type on which `sort` is fastest."""
    dtype = rows.dtype
    if dtype.char in "?e" or not dtype.isnative:
        dtype = np.dtype({"?": np.uint8, "e": np.float32}.get(dtype.char, dtype.newbyteorder("=")))
    count, n = rows.shape
    if count < FEWEST_ROWS or xp is not NUMPY or n * max(dtype.itemsize, 2) > LONGEST_ROW_BYTES:
        return rows.astype(dtype, order="C")
    return rows.astype(dtype, order="C" if dtype.hasobject else "F")


def sort(xp: ArrayModule, rows: Array, is_valley: bool = False) -> Array:
    """Return the rows sorted. They must have no NaN, and are overwritten."""
    if _is_by_column(xp, rows):
        return _through(rows, sorting_network(rows.shape[1]), slice(None))
    if xp is not NUMPY:  # CuPy refuses to sort a view with gaps
        rows = xp.ascontiguousarray(rows)
        if row_sort.sort_in_place(xp, rows, is_valley):
            return rows
    if len(rows) == 1:  # on CuPy, only one dimension gets the radix sort
        rows[0].sort()
    else:
        rows.sort(axis=1)
    return rows


def sort_valley(xp: ArrayModule, rows: Array, ranks: slice) -> Array:
    """Return these ranks of rows that fall and then rise. The rows are overwritten."""
    if _is_by_column(xp, rows):
        return _through(rows, _merging_network(rows.shape[1], ranks.start, ranks.stop), ranks)
    if _is_worth_selecting(xp, rows.shape[1], ranks):
        return select(rows, ranks)
    return sort(xp, rows, is_valley=True)[:, ranks]


def merge_valley(xp: ArrayModule, columns: Array, ranks: slice) -> Array:
    """Return these ranks of columns that fall and then rise.

    This does the parts of a bitonic merge that reach those ranks. Each step is two calls of NumPy
    or CuPy.
    """
    n, count = columns.shape
    half = 1 << (n - 1).bit_length() - 1
    # The first step is as if infinities filled the columns up to a power of two.
    values, offset, paired = xp.empty((2 * half, count), dtype=float), 0, n - half
    xp.minimum(columns[:paired], columns[half:], out=values[:paired])
    xp.maximum(columns[:paired], columns[half:], out=values[half:n])
    values[paired:half], values[n:] = columns[paired:half], np.inf
    while (run := half) > 1:
        start, stop, half = ranks.start // run * run, -(-ranks.stop // run) * run, half // 2
        pairs = values[start - offset : stop - offset].reshape(-1, 2, half, count)
        merged = xp.empty_like(pairs)
        xp.minimum(pairs[:, 0], pairs[:, 1], out=merged[:, 0])
        xp.maximum(pairs[:, 0], pairs[:, 1], out=merged[:, 1])
        values, offset = merged.reshape(-1, count), start
    return values[ranks.start - offset : ranks.stop - offset]


def _is_by_column(xp: ArrayModule, rows: Array) -> bool:
    return len(rows) >= FEWEST_ROWS and xp is NUMPY and rows.strides[0] == rows.itemsize


def _through(rows: Array, network: Network, ranks: slice) -> Array:
    """Apply a network to rows that are held by column, and return some ranks."""
    columns, spare = list(rows.T), np.empty(len(rows), rows.dtype)
    for i, k, needs_low, needs_high in network:
        low, high = columns[i], columns[k]
        if needs_low:
            columns[i], spare = np.minimum(low, high, out=spare), low
        if needs_high:
            np.maximum(low, high, out=high)
    return np.array(columns[ranks]).T


@lru_cache(maxsize=256)
def sorting_network(n: int) -> Network:
    """Build Batcher's merge exchange (Knuth, The Art of Computer Programming, 5.2.2M)."""
    pairs, powers = [], [1 << k for k in reversed(range((n - 1).bit_length()))]
    for p in powers:
        for distance, bit in (p, 0), *((q - p, p) for q in powers if q > p):
            pairs += [(i, i + distance, True, True) for i in range(n - distance) if i & p == bit]
    return tuple(pairs)


@lru_cache(maxsize=256)
def _merging_network(n: int, first: int, last: int) -> Network:
    """Build a bitonic merge backwards, keeping only the steps on which these ranks depend."""
    pairs, needed = [], set(range(first, last))
    for distance in (1 << k for k in range((n - 1).bit_length())):
        for i in range(n - distance):
            if not i & distance and needed & {i, i + distance}:
                pairs.append((i, i + distance, i in needed, i + distance in needed))
                needed |= {i, i + distance}
    return tuple(reversed(pairs))
