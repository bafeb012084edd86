"""The exact integer sums that a block boils down to, laid out as in kernels/plan.h."""

import hashlib
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from madgpu._theory.histograms import BINS, HISTOGRAMS

FRACTION_BITS = 20

# The terms of a repetition. The last two are repeated for each estimator but the sample median.
ONE, SD, WIDE_IQR, NARROW_IQR, SM_MAD, TWIN, MAD = range(7)
SHARED_PAIRS = [(row, column) for row in range(TWIN) for column in range(row + 1)]
OWN_PAIRS = [(row, column) for row in (TWIN, MAD) for column in range(row + 1)]

# One sum of products for each pair of terms. The first, of 1 × 1, counts the repetitions.
# Tallies follow as one more integer, with 64 bits for each bin: they add and compare as sums do.
Sums = tuple[int, ...]


def no_sums(others: int, tallied: bool = False) -> Sums:
    return (0,) * (len(SHARED_PAIRS) + others * len(OWN_PAIRS) + tallied)


def add(left: Sums, right: Sums) -> Sums:
    return tuple(a + b for a, b in zip(left, right, strict=True))


def from_limbs(limbs: Sequence[int]) -> Sums:
    """Join the sums of the low 32 bits with those of the rest, which follow them."""
    size = len(limbs) // 2
    return tuple(low + (high << 32) for low, high in zip(limbs[:size], limbs[size:], strict=True))


def packed(tallies: NDArray[Any]) -> int:
    return int.from_bytes(tallies.astype("<u8").tobytes(), "little")


def unpacked(tallies: int, others: int) -> NDArray[np.int64]:
    """By estimator (the sample median first), histogram and bin."""
    data = tallies.to_bytes(8 * (others + 1) * HISTOGRAMS * BINS, "little")
    return np.frombuffer(data, "<i8").reshape(others + 1, HISTOGRAMS, BINS)


def condensed(sums: Sums, others: int) -> Sums:
    """With a 128-bit digest in place of any tallies, which is all that a replay needs."""
    if len(sums) == len(no_sums(others)):
        return sums
    digest = hashlib.sha256(unpacked(sums[-1], others).tobytes()).digest()[:16]
    return (*sums[:-1], int.from_bytes(digest, "little"))


def products(sums: Sums, other: int | None) -> list[list[int]]:
    """The symmetric matrix of the shared terms, with those of one other estimator if given."""
    return [[sums[k] for k in row] for row in places(other)]


@cache
def places(other: int | None) -> list[list[int]]:
    """Where each entry of that matrix is in the sums."""
    entries = {pair: k for k, pair in enumerate(SHARED_PAIRS)}
    if other is not None:
        entries |= {pair: k for k, pair in enumerate(OWN_PAIRS, len(no_sums(other)))}
    terms = range(TWIN if other is None else MAD + 1)
    return [[entries[max(i, j), min(i, j)] for j in terms] for i in terms]
