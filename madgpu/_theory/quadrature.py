"""Exact means of statistics of a standard normal sample. docs/exact.md has the derivations."""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial.laguerre import laggauss
from numpy.polynomial.legendre import leggauss

from madgpu import _special
from madgpu._arrays import Floats
from madgpu._theory.ranks import expected_values
from madgpu._theory.weights import Weights

_laguerre, _legendre = cache(laggauss), cache(leggauss)


def mean_standard_deviation(n: int) -> float:
    """Return the constant c4: the mean standard deviation of n standard normal values."""
    return math.sqrt(2 / (n - 1)) * float(_special.poch((n - 1) / 2, 0.5))


def mean_weighted_sum(n: int, weights: Weights) -> float:
    """Return the mean of a weighted sum of order statistics."""
    means = expected_values(n, np.arange(weights.first, weights.last))
    return float(np.average(means, weights=weights.values))


def mean_weighted_deviations(n: int, weights: Weights, refinement: int = 1) -> float:
    """Return the mean of the sorted |x - sample median|, summed with a median's weights."""
    means = _mean_deviations(n, refinement)
    return float(np.average(means[weights.ranks], weights=weights.values))


@lru_cache(maxsize=16)  # the estimators of one size ask in turn
def _mean_deviations(n: int, refinement: int) -> Floats:
    """Return the mean of each sorted deviation. It is accurate where a median has weight.

    Given the middle of the sample, the m values on each side of it are independent, so the number
    of them within t of the median is a sum of two binomials. A deviation exceeds t when that number
    is below its rank. Integrating over t and over the middle gives its mean.
    """
    m = (n - 1) // 2
    # Outside these limits, all but 1e-12 of any such sum's weight is on one side of t.
    tail = _special.betaincinv((n + 1) / 4, (n + 1) / 4, 1e-12)
    least, most = _special.ndtri(0.5 + tail / 2), min(-_special.ndtri(tail / 2), 8.0)
    nodes, node_weights = _legendre((48 if n > 20 else 72) * refinement)
    angles = 2 * np.pi * np.arange(m + 1) / (2 * m + 1)
    roots = np.expm1(-1j * angles)

    mean_start, spectrum = 0.0, np.zeros(m + 1, complex)
    for median, half_gap, probability in zip(*_middles(n, refinement), strict=True):
        start = max(least, half_gap)
        half_span = max(most - start, 0.0) / 2
        t = (start + half_span * (nodes + 1))[:, None]
        p = 1 - _special.ndtr(median - t) / _special.ndtr(median - half_gap)
        q = 1 - _special.ndtr(-median - t) / _special.ndtr(-median - half_gap)
        # The count's discrete Fourier transform, at the frequencies where it can exceed e^-30.
        variance = m * np.min(p * (1 - p) + q * (1 - q))
        kept = np.count_nonzero(variance * (1 - np.cos(angles)) < 30)
        transform = ((1 + p * roots[:kept]) * (1 + q * roots[:kept])) ** m
        spectrum[:kept] += probability * half_span * (node_weights[:, None] * transform).sum(axis=0)
        mean_start += probability * start

    spacings = np.fft.irfft(spectrum, 2 * m + 1)[:-1]
    return mean_start + np.cumsum(np.concatenate([np.zeros(n - 2 * m), spacings]))


def _middles(n: int, refinement: int) -> tuple[Floats, Floats, Floats]:
    """Return nodes for |median| and half the middle values' gap, with their probabilities."""
    points = (10 if n > 20 else 16) * refinement
    median = (np.arange(points)[:, None] + 0.5) * 9 / (points * math.sqrt(n))
    if n % 2:
        half_gap, log_weight = np.zeros(1), -(median**2) / 2
    else:
        rate = 0.8 * n + 4  # close to the decay of the gap's density
        nodes, node_weights = _laguerre((3 if n > 400 else 5 + 100 // (n + 2)) * refinement)
        half_gap = nodes / rate
        log_weight = np.log(node_weights) + nodes - median**2 - half_gap**2
    log_weight = log_weight + (n - 1) // 2 * (
        _special.log_ndtr(median - half_gap) + _special.log_ndtr(-median - half_gap)
    )
    probability = np.exp(log_weight - log_weight.max())
    kept = probability > 1e-16
    median, half_gap = np.broadcast_arrays(median, half_gap)
    return median[kept], half_gap[kept], probability[kept] / probability.sum()
