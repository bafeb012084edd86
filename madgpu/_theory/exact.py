"""The mean MAD of a normal sample, for any symmetric rank weights. See docs/exact.md.

The MAD is a sum over pairs of ranks of a coefficient times |L|, for a linear statistic L. E|L|
comes from the characteristic function of L, which is a chain of steps from rank to rank.
"""

import math
from dataclasses import dataclass

import numpy as np

from madgpu._arrays import Floats
from madgpu._errors import MadgpuError
from madgpu._theory.chain import characteristic_function
from madgpu._theory.ranks import expected_values
from madgpu._theory.weights import Weights

TOLERANCE = 1e-10  # between two grids in a row. The finer one's result is returned
LEVELS = 6


@dataclass(frozen=True)
class Grid:
    """Every parameter of the approximation."""

    degree: int  # the number of polynomials at a rank
    points: int  # the nodes that define them
    negligible: float  # the most that a pair should lose by being taken to have one sign
    step: float  # between values of θ, near 0
    bend: float  # θ = bend sinh(u): steps are even up to here, and then grow
    largest: float  # the last θ

    @classmethod
    def at(cls, n: int, level: int) -> "Grid":
        """Return a grid for size n. Level 0 is usually enough, and each further one is finer.

        The characteristic function falls like a Gaussian in θ / √n at large n, but only like a
        power at small n, where the functions of x are also the furthest from polynomials.
        """
        root, finer = math.sqrt(n), 1 + level / 6
        degree = math.ceil((6 + 44 / root + 100 / n**2) * finer)
        return cls(
            degree=degree,
            points=50 + 2 * degree,
            negligible=1e-11 / 30**level,
            step=root * (0.42 - 0.3 / (1 + (n / 60) ** 2)) / finer,
            bend=root * (0.8 + n / 12),
            largest=root * 7 * finer * math.exp(min(25, 30 / n + 450 / n**2)),
        )

    def nodes(self) -> tuple[Floats, Floats, float]:
        """Return θ, w and a total for the midpoint rule E|L| = total - Σ w Re E exp(i θ L)."""
        du = self.step / self.bend
        u = (np.arange(math.ceil(math.asinh(self.largest / self.bend) / du)) + 0.5) * du
        theta = self.bend * np.sinh(u)
        # Over every u > 0, the weights add up to π / step, but for a term in exp(-2π² / du).
        return theta, 2 / np.pi * self.step * np.cosh(u) / theta**2, np.pi / self.step


def mean_mad(n: int, weights: Weights) -> float:
    """Integrate the mean MAD of n normal values, on finer grids until two in a row agree."""
    if n == 2:  # half the range, whatever the weights
        return 1 / math.sqrt(math.pi)
    coarser = math.nan
    for level in range(LEVELS):
        mean = on_grid(n, weights, Grid.at(n, level))
        if abs(mean - coarser) < TOLERANCE:
            return mean
        coarser = mean
    raise MadgpuError(
        f"the quadrature did not converge at n = {n}: simulate this factor with `madgpu run`"
    )


def pair_coefficients(n: int, weights: Weights) -> Floats:
    """Return the coefficient of |median - (x_i + x_k) / 2| in the MAD, indexed by k - i."""
    dense = np.zeros(n + 1)
    dense[1:][weights.ranks] = weights.values
    return np.diff(dense)


def on_grid(n: int, weights: Weights, grid: Grid) -> float:
    weights = weights.trimmed(grid.negligible / 100)
    lower = expected_values(n, np.arange(n // 2), grid.points)
    means = np.concatenate([lower, np.zeros(n % 2), -lower[::-1]])
    marked, pairs, distances = _uncertain_pairs(weights, means, grid.negligible)
    theta, theta_weights, total = grid.nodes()
    summed = characteristic_function(n, weights, marked, pairs, theta, grid.degree, grid.points)
    # With |E L| for every pair, the sum is the MAD of the expected order statistics.
    of_means = np.sort(np.abs(means))[weights.ranks] @ weights.values
    return float(of_means + np.sum(pairs * (total - distances)) - theta_weights @ summed)


def _uncertain_pairs(
    weights: Weights, means: Floats, negligible: float
) -> tuple[range, Floats, Floats]:
    """Find the pairs whose L can take either sign.

    Return the range of their lower ranks, then each pair's coefficient and |E L|, in the layout
    that `characteristic_function` takes.
    """
    n = len(means)
    by_distance = pair_coefficients(n, weights)

    def among(marked: range) -> tuple[Floats, Floats]:
        ranks = np.union1d(marked, n - 1 - np.array(marked))
        pairs = np.triu(by_distance[np.abs(ranks - ranks[:, None])])
        distances = np.abs(means[ranks] + means[ranks, None]) / 2
        # L's variance is about 1 / n near the quartiles, and grows with that of an extreme rank.
        p = (ranks + 0.625) / (n + 0.25)
        own = 2 * np.pi * p * (1 - p) * np.exp(means[ranks] ** 2) / n
        variance = (own + own[:, None]) / 5 + 0.3 / n
        pairs[np.abs(pairs) * np.exp(-(distances**2) / variance / 2) < negligible] = 0
        # Far out, that rank's thin inner tail decides, and the steps in θ would be too coarse.
        pairs[np.exp(-n * distances**2 / 2) < negligible] = 0
        return pairs, distances

    # Near a quartile, E L grows by 1 / √n as both ranks move by 0.32 √n.
    slack = 0.34 * math.sqrt(-2 * n * math.log(negligible))
    low = max(0, math.floor((n - weights.last) / 2 - slack))
    high = min((n + 1) // 2, math.ceil((n - weights.first) / 2 + slack))
    pairs, _ = among(range(low, high))
    used = low + np.unique(np.nonzero(pairs))
    used = used[used < high]
    marked = range(used[0], used[-1] + 1)
    return marked, *among(marked)
