"""The terms of the series that continue the tables of factors. The tables' scripts fit them."""

import math

import numpy as np

from madgpu._estimators import SM, THD_SQRT, Estimator
from madgpu._theory.weights import Weights


def size_terms(n: int, estimator: Estimator) -> list[float]:
    """Return the terms of the series for C_inf / C_n - 1, for a standard estimator."""
    x = 1 / n
    if estimator == SM:
        return [x**power for power in range(1, 6)]
    terms = [x ** (halves / 2) for halves in range(2, 8)]
    if estimator == THD_SQRT:
        # The window's ends move between ranks, and Bernoulli's polynomials follow the ripple.
        t = (n - math.sqrt(n)) / 2 % 1 if n < 2**52 else 0.0
        b2, b3 = t * t - t + 1 / 6, t * (t - 0.5) * (t - 1)
        ripples = b2, b3, (t * t - t) ** 2 - 1 / 30
        terms += [
            b * x ** (halves / 2) for k, b in enumerate(ripples) for halves in range(4 + k, 8)
        ]
    return terms


def spread_terms(n: int, estimator: Estimator) -> list[float]:
    """Return the terms of the series for a MAD's C_inf / C_n minus the sample median's."""

    def terms(weights: Weights) -> list[float]:
        place = (np.arange(weights.first, weights.last) - (n - 1) / 2) / n
        variance, fourth = weights.values @ place**2, weights.values @ place**4
        below = np.cumsum(weights.values)
        gini = 2 * float(below @ (1 - below)) / n  # the mean distance between two draws of a place
        return [variance, gini / n, variance / n, variance**2, fourth, gini**2 / n]

    return np.subtract(terms(estimator.weights(n)), terms(SM.weights(n))).tolist()  # type: ignore[no-any-return]
