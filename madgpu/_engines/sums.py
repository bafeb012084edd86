"""The exact integer sums of a block of repetitions, laid out as in kernels/plan.h."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from madgpu._theory.bins import BINS

FRACTION_BITS = 20
# Under a parent, a statistic is summed in two parts, and up to a limit: see kernels/parent.h.
HIGH_UNIT, CUT_OFF = 16, 2**26

# The terms of a repetition. The last two are repeated for each estimator but the sample median.
ONE, SD, WIDE_IQR, NARROW_IQR, SM_MAD, CONTROL, STATISTIC = range(7)
SHARED_PAIRS = [(row, column) for row in range(CONTROL) for column in range(row + 1)]
OWN_PAIRS = [(row, column) for row in (CONTROL, STATISTIC) for column in range(row + 1)]

# One sum for each pair of terms. The first, of 1 × 1, counts the repetitions.
Products = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Sums:
    """The sums of products of terms over some repetitions, and any tallies."""

    products: Products
    tallies: NDArray[np.int64] | None = None  # by estimator (the sample median first), kind and bin

    @classmethod
    def of(cls, products: Products, counts: NDArray[np.number]) -> "Sums":
        """Make sums from products and a flat array of tallies, which may be empty."""
        estimators = 1 + count_others(products)
        tallies = counts.astype("<i8").reshape(estimators, -1, BINS) if counts.size else None
        return cls(products, tallies)

    @property
    def count(self) -> int:
        return self.products[0]

    @property
    def digest(self) -> int | None:
        """A 128-bit hash of the tallies, which is enough to check a replay."""
        if self.tallies is None:
            return None
        return int.from_bytes(hashlib.sha256(self.tallies.tobytes()).digest()[:16], "little")

    def __add__(self, other: "Sums") -> "Sums":
        products = tuple(a + b for a, b in zip(self.products, other.products, strict=True))
        if self.tallies is None and other.tallies is None:
            return Sums(products)
        assert self.tallies is not None
        assert other.tallies is not None
        return Sums(products, self.tallies + other.tallies)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sums):
            return NotImplemented
        return self.products == other.products and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.products)


def count_products(others: int) -> int:
    return len(SHARED_PAIRS) + others * len(OWN_PAIRS)


def count_others(products: Products) -> int:
    """Count the estimators that these sums have besides the sample median."""
    return (len(products) - len(SHARED_PAIRS)) // len(OWN_PAIRS)


def pairs_of_terms(others: int) -> list[tuple[int, int]]:
    """List the two terms of each product. Each estimator's own terms follow the previous one's."""
    moved = [[*range(CONTROL), CONTROL + 2 * k, STATISTIC + 2 * k] for k in range(others)]
    return SHARED_PAIRS + [(own[i], own[j]) for own in moved for i, j in OWN_PAIRS]


def no_sums(others: int, histograms: int = 0) -> Sums:
    counts = np.zeros((others + 1, histograms, BINS))
    return Sums.of((0,) * count_products(others), counts)


def joined(products: Products) -> Products:
    """Turn the sums under a parent into those that whole statistics would have given.

    The standard deviation, the sample median's MAD and each other statistic were summed as a high
    part and a low one. The terms of the controls become 0.
    """
    high = HIGH_UNIT << FRACTION_BITS
    parts = np.zeros((STATISTIC + 1, STATISTIC + 1), object)
    parts[ONE, ONE] = 1
    for whole, first in (SD, SD), (SM_MAD, SM_MAD - 1), (STATISTIC, STATISTIC - 1):
        parts[whole, first : first + 2] = high, 1
    whole_products = list(products)
    for other in None, *range(count_others(products)):
        own = parts[: len(places(other)), : len(places(other))]
        wholes = own @ np.array(matrix(products, other), object) @ own.T
        for place, value in zip(np.ravel(places(other)), wholes.ravel(), strict=True):
            whole_products[place] = value
    return tuple(whole_products)


def from_limbs(limbs: Sequence[int]) -> Products:
    """Join each sum from its two limbs. All the low 32-bit limbs come first, then the high ones."""
    size = len(limbs) // 2
    return tuple(low + (high << 32) for low, high in zip(limbs[:size], limbs[size:], strict=True))


def matrix(products: Products, other: int | None) -> list[list[int]]:
    """Arrange the sums as a symmetric matrix of the shared terms and one other estimator's."""
    return [[products[k] for k in row] for row in places(other)]


@cache
def places(other: int | None) -> list[list[int]]:
    """Return the index in the sums of each entry of `matrix`."""
    entries = {pair: k for k, pair in enumerate(SHARED_PAIRS)}
    if other is not None:
        entries |= {pair: k for k, pair in enumerate(OWN_PAIRS, count_products(other))}
    terms = range(CONTROL if other is None else STATISTIC + 1)
    return [[entries[max(i, j), min(i, j)] for j in terms] for i in terms]
