"""The sample median's exact tails, from the Chebyshev series that scripts/exact_tails.py fits.

Quantiles here are in corrected scales. Each series gives a quantile's excess: the logarithm of its
ratio to its large-sample value, divided by the order of that value's error.
"""

import math
from bisect import bisect_left
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebval
from numpy.typing import NDArray

from madgpu import _special
from madgpu._arrays import Floats
from madgpu._estimators import SM, Estimator
from madgpu._tables.tables import DATA
from madgpu._theory.bins import SAMPLE, SCALE, VALUE

# The chances between which each series in the level runs. High rates have their own, because an
# even n has a kink there, at two raw MADs. That of n = 4 is sharp.
PANELS = {
    SCALE: (4e-10, 0.5, 1 - 4e-10),
    VALUE: (1e-12, 0.05, 0.17548, 1 / 3),
    SAMPLE: (1e-12, 0.05, 0.5),
}
LAST_TABULATED = 40  # then a series in log n for each parity
LAST_FITTED = 10**6  # from where the excess no longer matters


def large_sample(estimator: Estimator, kind: int, p: float, n: Floats) -> tuple[Floats, Floats]:
    """Return a quantile's large-sample value, and the order of that value's relative error."""
    if kind == SCALE:
        return np.exp(_special.ndtri(p) / np.sqrt(2 * estimator.efficiency * n)), 1 / n
    z = -_special.ndtri(
        (np.full_like(n, p) if kind == VALUE else -np.expm1(math.log1p(-p) / n)) / 2
    )
    return z, z * z / n


def serves(kind: int, p: float) -> bool:
    return PANELS[kind][0] * (1 - 1e-9) <= p <= PANELS[kind][-1]


def normal_score(kind: int, p: float | Floats) -> Floats:
    return np.asarray(_special.ndtri(p if kind == SCALE else p / 2))


def size_place(n: Floats) -> Floats:
    """Map log n to [-1, 1], where the series in the sample size are defined."""
    span = math.log(LAST_FITTED / LAST_TABULATED)
    return np.asarray(np.clip(2 * np.log(n / LAST_TABULATED) / span - 1, -1, 1))


def quantiles(kind: int, p: float, n: Floats, is_odd: NDArray[np.bool_]) -> Floats:
    tabulated, even, odd = _at_level(kind, p)
    place, row = size_place(n), np.minimum(n, LAST_TABULATED).astype(int) - 2
    fitted = np.where(is_odd, chebval(place, odd), chebval(place, even))
    limit, error = large_sample(SM, kind, p, n)
    excess = np.where(n <= LAST_TABULATED, tabulated[row], fitted)
    return np.asarray(limit * np.exp(excess * error))


@lru_cache(maxsize=256)
def _at_level(kind: int, p: float) -> list[Floats]:
    """Sum the series in the level. Return the excess at small n, and its series in log n."""
    panel = bisect_left(PANELS[kind][1:-1], p)
    low, high = normal_score(kind, np.array(PANELS[kind][panel : panel + 2]))
    place = 2 * (normal_score(kind, p) - low) / (high - low) - 1
    return [chebval(place, _table()[name][kind, panel]) for name in ("tabulated", "even", "odd")]


@cache
def _table() -> dict[str, Floats]:
    """Load the coefficients, by kind, panel, degree in the level, and size or degree in it."""
    with np.load(DATA / "exact_tails.npz") as file:
        return dict(file)
