"""Rank weights: every quantile estimator here is a weighted sum of order statistics."""

import math
from dataclasses import dataclass

import numpy as np

from madgpu import _special
from madgpu._arrays import Floats


@dataclass(frozen=True)
class Weights:
    """The weights of consecutive ranks, from `first` (0 is the smallest value). They sum to 1."""

    first: int
    values: Floats

    @property
    def last(self) -> int:
        return self.first + len(self.values)

    @property
    def ranks(self) -> slice:
        return slice(self.first, self.last)

    def trimmed(self, mass: float) -> "Weights":
        """Drop the ranks at each end that together have at most this weight, and renormalise."""
        low = int(np.searchsorted(np.cumsum(self.values), mass, side="right"))
        high = int(np.searchsorted(np.cumsum(self.values[::-1]), mass, side="right"))
        kept = self.values[low : len(self.values) - high]
        return Weights(self.first + low, kept / math.fsum(kept))


def type7_weights(n: int, p: float) -> Weights:
    """Return the weights that interpolate linearly between two ranks: Hyndman and Fan's type 7."""
    rank, fraction = divmod(float(_snapped(np.array((n - 1) * p))), 1)
    return Weights(int(rank), np.array([1 - fraction, fraction] if fraction else [1.0]))


def beta_weights(n: int, a: float, b: float, width: float = 1.0) -> Weights:
    """Return the Beta(a, b) mass over each [i/n, (i+1)/n], within its densest interval."""
    if a == 0 or b == 0:
        return Weights(0 if a == 0 else n - 1, np.ones(1))
    # Past 20 / sqrt(a + b) from the mean, any Beta mass underflows (it is sub-Gaussian).
    mean, reach = a / (a + b), 20 / math.sqrt(a + b)
    low, high = _snapped(n * np.array(densest_interval(a, b, width)))
    low, high = max(low, n * (mean - reach)), min(high, n * (mean + reach))
    first = min(math.floor(low), n - 1)
    edges = np.clip(np.arange(first, math.ceil(high) + 1), low, high)
    # Differences of the smaller tail: those of a distribution function near 1 would round to 0.
    turn = max(0, int(np.searchsorted(edges, n * mean)) - 1)
    below, above = (
        _special.betainc(a, b, edges[: turn + 1] / n),
        _special.betainc(b, a, (n - edges[turn:]) / n),
    )
    mass = np.concatenate([np.diff(below), -np.diff(above)]).clip(0)  # rounding can go below 0
    if a == b and 2 * first + len(mass) == n:
        mass = (mass + mass[::-1]) / 2  # symmetric to the last bit
    if not mass.any():  # an interval too narrow to resolve is a point
        return type7_weights(n, 0.5) if a == b else Weights(first, np.ones(1))
    return Weights(first, mass).trimmed(0.0)


def densest_interval(a: float, b: float, width: float) -> tuple[float, float]:
    """Return the highest-density interval of Beta(a, b) that has the given width."""
    if width >= 1:
        return 0.0, 1.0
    if a == b:
        return (1 - width) / 2, (1 + width) / 2
    if min(a, b) <= 1:  # the density is highest at a border
        return (0.0, width) if a < b else (1 - width, 1.0)

    def log_density(x: float) -> float:
        return float(_special.xlogy(a - 1, x) + _special.xlog1py(b - 1, -min(x, 1.0)))

    # Bisection, because the log density may be infinite at either end of the bracket.
    mode = (a - 1) / (a + b - 2)
    low, high = max(0.0, mode - width), min(mode, 1 - width)
    for _ in range(60):
        left = (low + high) / 2
        low, high = (left, high) if log_density(left) < log_density(left + width) else (low, left)
    return low, min(low + width, 1.0)


def _snapped(position: Floats) -> Floats:
    """Undo rounding next to a whole rank, which would give its neighbour a weight of 1e-16."""
    whole = np.round(position)
    return np.where(np.abs(position - whole) <= 4 * np.spacing(np.max(whole)), whole, position)
