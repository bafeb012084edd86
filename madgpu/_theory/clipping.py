"""Rejecting values that lie too far from their sample's median, when a normal σ is known."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from madgpu import _special
from madgpu._arrays import Array, ArrayModule, Floats

SCORES = np.linspace(-40, 40, 401)  # of an order statistic, far enough out for any rate
SPACINGS = 24  # nodes for the gap to the next one
SIMULATED_VALUES = 2**18
LARGEST_SIMULATED = 32  # beyond this size, the corrections change by less than their own noise


class Corrections(NamedTuple):
    """What clipping does to the values that are kept, as factors that undo it."""

    error: float  # the mean of m of them has the standard deviation error × σ / √m
    variance: float  # their sum of squares over m - 1, times this, estimates σ²


@lru_cache(maxsize=4096)
def known_cutoff(n: int, rate: float) -> float:
    """Return the k for which a value lies over k σ from its sample's median at this rate.

    A value that lies so far above has no effect on the median, which is then made of the middle
    ranks of the other n - 1. The rate is the mean of the normal tail beyond that median plus k.
    """
    lower, half_gap, log_weights = _middle_of_the_others(n)

    def log_rate(k: float) -> float:
        # Across a gap of over 2 k, the value can itself be one of the two middle ones.
        tails = _special.log_ndtr(-(lower + k + np.minimum(half_gap, k)))
        return float(math.log(2) + _special.logsumexp(tails + log_weights))

    k = -float(_special.ndtri(rate / 2))
    for _ in range(50):  # Newton's method
        at_k, nudge = log_rate(k), 1e-6
        step = (math.log(rate) - at_k) * nudge / (log_rate(k + nudge) - at_k)
        k += step
        if abs(step) < 1e-9:
            break
    return k


def _middle_of_the_others(n: int) -> tuple[Floats, Floats, Floats]:
    """Return a quadrature's nodes and log weights for rank n // 2 of n - 1 values, from 0.

    For even n, the nodes are those of the rank before it, and of half of the gap between the two.
    """
    below, above = (n - 1) // 2, (n - 2) // 2
    lower = SCORES[:, None] * math.sqrt(math.pi / 2 / n)
    log_above = _special.log_ndtr(-lower)
    log_weights = below * _special.log_ndtr(lower) + above * log_above - lower**2 / 2
    log_weights -= _special.logsumexp(log_weights)
    if n % 2:
        return lower, np.zeros_like(lower), log_weights
    # The values above a rank have independent exponentials in the logarithm of their upper tail.
    exponentials, weights = np.polynomial.laguerre.laggauss(SPACINGS)
    upper = -_special.ndtri_exp(log_above - exponentials / above)
    return lower, np.maximum(upper - lower, 0) / 2, log_weights + np.log(weights)


def eased(
    xp: ArrayModule,
    correction: Array | float,
    cutoff: Array | float,
    step: Array | float,
    sigma: Array,
) -> Array | float:
    """Shrink a correction towards 1, as a margin of half a step leaves less of the tail to clip."""
    if np.isscalar(step):
        return correction
    margin = step / (2 * sigma)
    share_left = xp.fmin(xp.exp(-margin * (cutoff + margin / 2)), 1)  # NaN where nothing is clipped
    return xp.add(1, (correction - 1) * share_left)


def corrections(n: int, rate: float) -> Corrections:
    """Return the corrections for samples of n values that are clipped at this rate."""
    if n < 3:
        return Corrections(1.0, 1.0)
    return _simulated(min(n, LARGEST_SIMULATED + n % 2), rate)


@lru_cache(maxsize=1024)
def _simulated(n: int, rate: float) -> Corrections:
    """Simulate only what clipping changes, so that a few samples give three decimals."""
    x = np.random.default_rng(n).standard_normal((SIMULATED_VALUES // n, n))
    x -= x.mean(axis=1, keepdims=True)  # which is independent of all that follows
    x.sort(axis=1)
    median = (x[:, (n - 1) // 2] + x[:, n // 2]) / 2
    kept = x * (is_kept := np.abs(x - median[:, None]) <= known_cutoff(n, rate))
    count, total = is_kept.sum(axis=1), kept.sum(axis=1)
    of_shift = total**2 / np.maximum(count, 1)
    lost_squares = (x**2 - kept**2).sum(axis=1) + of_shift
    error = math.sqrt((count / n + of_shift)[count > 0].mean())
    return Corrections(error, np.maximum(count - 1, 0).mean() / (n - 1 - lost_squares.mean()))
