"""The order statistics of a normal sample, and the step from one rank to the next.

A function of the value x at a rank is held as its coefficients in the polynomials that are
orthonormal under that rank's density. docs/exact.md has the derivation.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from madgpu import _special
from madgpu._arrays import Floats

Complexes = NDArray[np.complex128]
RANKS_AT_ONCE = 128


def _densities(n: int, ranks: NDArray[np.intp], points: int) -> tuple[Floats, ...]:
    """Return each rank's row of trapezoid nodes x, their probabilities, log Φ(x) and log Φ(−x)."""
    below = ranks[:, None]
    p = (below + 0.625) / (n + 0.25)
    centre = _special.ndtri(p)
    spread = np.sqrt(2 * np.pi * p * (1 - p) / (n + 2)) * np.exp(centre**2 / 2)
    x = centre + spread * np.linspace(-14, 14, points)
    lower, upper = _special.log_ndtr(x), _special.log_ndtr(-x)
    log_density = below * lower + (n - 1 - below) * upper - x * x / 2
    density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    return x, density / density.sum(axis=1, keepdims=True), lower, upper


def expected_values(n: int, ranks: NDArray[np.intp], points: int = 81) -> Floats:
    """Return the mean of the order statistic of each rank, counted from 0."""
    pieces = np.array_split(ranks, len(ranks) // 1024 + 1)
    return np.concatenate([np.vecdot(*_densities(n, piece, points)[:2]) for piece in pieces])


@dataclass(frozen=True)
class Step:
    """The step across the spacing s above a rank, which turns g into E[exp(i t s) g | next x].

    For coefficients g in a row, that is (g @ mixing) / (rates - i t). The result is in the next
    rank's eigenvectors, where the following step expects it.
    """

    mixing: Complexes
    rates: Complexes
    to_polynomials: Complexes  # takes the result back to orthonormal polynomials


def steps(n: int, first: int, last: int, degree: int, points: int) -> Iterator[Step]:
    """Yield the steps from rank `first` to rank `last`, with `degree` polynomials at each rank."""
    earlier = np.eye(degree)[None]
    for start in range(first, last, RANKS_AT_ONCE):
        ranks = np.arange(start, min(start + RANKS_AT_ONCE, last) + 1)
        derivative_and_hazard, source = _operators(n, ranks, degree, points)
        rates, vectors = np.linalg.eig(derivative_and_hazard)
        mixing = np.linalg.solve(vectors, source @ np.concatenate([earlier, vectors[:-1]]))
        yield from map(Step, mixing.mT.astype(complex), rates, vectors.mT)
        earlier = vectors[-1:]


def _operators(n: int, ranks: NDArray[np.intp], degree: int, points: int) -> tuple[Floats, Floats]:
    """Return both sides of (d/dx + h) g = h g_below as matrices, for each rank but the first."""
    x, probability, lower, upper = _densities(n, ranks, points)
    log_phi = -x * x / 2 - np.log(2 * np.pi) / 2
    hazard = ranks[:, None] * np.exp(log_phi - lower)
    score = hazard - (n - 1 - ranks[:, None]) * np.exp(log_phi - upper) - x  # (log density)'

    # Stieltjes' recurrence gives each rank's polynomials, on its own nodes and on the next rank's.
    nodes, root = np.stack([x, np.roll(x, -1, axis=0)]), np.sqrt(probability)
    values = np.zeros((degree + 1, *nodes.shape))  # the last stands for degree -1
    values[0], norm = (root, np.roll(root, -1, axis=0)), np.zeros((len(x), 1))
    for k in range(degree - 1):
        centre = np.vecdot(x * values[k, 0], values[k, 0])[:, None]
        following = (nodes - centre) * values[k] - norm * values[k - 1]
        norm = np.sqrt(np.vecdot(following[0], following[0]))[:, None]
        values[k + 1] = following * (1 / norm)
    own, below = values[:-1, 0, 1:].swapaxes(0, 1), values[:-1, 1, :-1].swapaxes(0, 1)

    # A derivative lowers the degree, so integration by parts gives its whole matrix.
    derivative = -np.triu(own * score[1:, None] @ own.mT, 1)
    weighted = own * hazard[1:, None]
    return derivative + weighted @ own.mT, weighted @ below.mT
