"""Sorting many samples at once, one to a row.

Many short rows are held column by column, and go through a network of minima and maxima, each of
which is one NumPy call on two whole columns. Anything else takes the array module's own sort.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from madgpu._theory.weights import Array

# Where a network beats NumPy's sort, by trial.
FEWEST_ROWS = 512
LONGEST_ROW_BYTES = 256

Network = tuple[tuple[int, int, bool, bool], ...]  # two ranks, and which results are needed


def working_copy(xp: Any, rows: Array) -> Array:
    """In the layout and the type that `sort` is fastest on."""
    dtype = rows.dtype
    if dtype.char in "?e" or not dtype.isnative:
        dtype = np.dtype({"?": np.uint8, "e": np.float32}.get(dtype.char, dtype.newbyteorder("=")))
    count, n = rows.shape
    if count < FEWEST_ROWS or xp is not np or n * max(dtype.itemsize, 2) > LONGEST_ROW_BYTES:
        return rows.astype(dtype, order="C")
    return rows.astype(dtype, order="C" if dtype.hasobject else "F")


def sort(xp: Any, rows: Array) -> Array:
    """Rows without NaN, in order. Those given are overwritten."""
    if _is_by_column(xp, rows):
        return _through(rows, _sorting_network(rows.shape[1]), slice(None))
    if len(rows) == 1:  # on CuPy, only one dimension gets the radix sort
        rows[0].sort()
    else:
        rows.sort(axis=1)
    return rows


def sort_valley(xp: Any, rows: Array, ranks: slice) -> Array:
    """These ranks of rows that fall and then rise. Those given are overwritten."""
    if _is_by_column(xp, rows):
        return _through(rows, _merging_network(rows.shape[1], ranks.start, ranks.stop), ranks)
    return sort(xp, rows)[:, ranks]


def _is_by_column(xp: Any, rows: Array) -> bool:
    return len(rows) >= FEWEST_ROWS and xp is np and rows.strides[0] == rows.itemsize


def _through(rows: Array, network: Network, ranks: slice) -> Array:
    columns, spare = list(rows.T), np.empty(len(rows), rows.dtype)
    for i, k, needs_low, needs_high in network:
        low, high = columns[i], columns[k]
        if needs_low:
            columns[i], spare = np.minimum(low, high, out=spare), low
        if needs_high:
            np.maximum(low, high, out=high)
    return np.array(columns[ranks]).T


@lru_cache(maxsize=256)
def _sorting_network(n: int) -> Network:
    """Batcher's merge exchange (Knuth, The Art of Computer Programming, algorithm 5.2.2M)."""
    pairs, powers = [], [1 << k for k in reversed(range((n - 1).bit_length()))]
    for p in powers:
        for distance, bit in (p, 0), *((q - p, p) for q in powers if q > p):
            pairs += [(i, i + distance, True, True) for i in range(n - distance) if i & p == bit]
    return tuple(pairs)


@lru_cache(maxsize=256)
def _merging_network(n: int, first: int, last: int) -> Network:
    """A bitonic merge, built from its end so as to keep only what these ranks depend on."""
    pairs, needed = [], set(range(first, last))
    for distance in (1 << k for k in range((n - 1).bit_length())):
        for i in range(n - distance):
            if not i & distance and needed & {i, i + distance}:
                pairs.append((i, i + distance, i in needed, i + distance in needed))
                needed |= {i, i + distance}
    return tuple(reversed(pairs))
