"""Quantiles of a scale and of distances in scales: shipped ones, or a run's own."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from madgpu._arrays import FloatArray
from madgpu._errors import Lacking, UsageError, option, warn
from madgpu._estimators import Estimator, Named
from madgpu._estimators.functions import Function
from madgpu._public import public
from madgpu._tables.factors import (
    Simulation,
    advice,
    estimator_to_look_up,
    for_each_size,
    is_simulation,
)
from madgpu._tables.levels import Per, Side, parse_rate, parse_side
from madgpu._tables.shipped_tails import corrected_quantiles, raw_quantiles
from madgpu._theory.histograms import SCALE, Histograms, repetitions_needed

Tails = str | Simulation


@overload
def cutoff(
    n: int | np.integer[Any],
    estimator: Named = ...,
    *,
    rate: float = ...,
    per: Per = ...,
    side: Side = ...,
    factors: Tails = ...,
) -> float: ...
@overload
def cutoff(
    n: ArrayLike,
    estimator: Named = ...,
    *,
    rate: float = ...,
    per: Per = ...,
    side: Side = ...,
    factors: Tails = ...,
) -> float | FloatArray: ...
@public
def cutoff(
    n: ArrayLike,
    estimator: Named = "sm",
    *,
    rate: float = 0.0027,
    per: Per = "value",
    side: Side = "both",
    factors: Tails = "madgpu",
) -> float | FloatArray:
    """Return how many scales from the median a value must lie to be an outlier.

    For n independent normal values, ``abs(x - median) > cutoff * scale(x)`` has the probability
    `rate`.

    Parameters
    ----------
    n : int or array_like
        The sample size, from 3 up.
    $estimator
    $rate
    $per
    $side
    $tails

    Returns
    -------
    float or ndarray
        The cutoff in units of the corrected scale, in the shape of `n`.

    Examples
    --------
    >>> import madgpu
    >>> madgpu.cutoff([7, 100_000]).round(2)
    array([8.19, 3.  ])
    """
    chosen, level = estimator_to_look_up(estimator, factors), parse_rate(rate, per, side)
    raw = quantiles(factors, chosen, *level)

    def cutoffs(sizes: list[int]) -> ArrayLike:
        check_side(chosen, side, sizes)
        with advice(factors, chosen, lambda: sizes, [level]):
            if isinstance(factors, str):
                return corrected_quantiles(chosen, *level, sizes)
            return np.divide(raw(sizes), [factors._factor(size, chosen) for size in sizes])

    return for_each_size(cutoffs, n, least=3)


def check_side(estimator: Estimator, side: str, sizes: Iterable[int]) -> None:
    """Refuse a one-sided rate if the two sides differ: a run tallies only their sum."""
    if isinstance(estimator, Function) and parse_side(side) != "both":
        function = estimator.runnable()
        if not all(function.is_unchanged_by(np.negative, n) for n in sizes):
            raise UsageError(
                f"the function {function.name} changes when x becomes -x, so its two sides have "
                f"different rates: leave out {option('side')}"
            )


def quantiles(
    factors: object, estimator: Estimator, kind: int, p: float
) -> Callable[[Sequence[int]], list[float]]:
    """Return a function that gives `Histograms.quantile` at each of some sizes."""
    if isinstance(factors, str) and factors.strip().lower() == "madgpu":
        return partial(raw_quantiles, estimator, kind, p)
    if not is_simulation(factors):
        raise UsageError(
            "here factors must be 'madgpu' or the results of a run with distribution=True, not "
            f"{factors!r}"
        )

    @cache
    def simulated(n: int) -> float:
        return supported_quantile(factors._histograms(n, estimator), kind, p)

    return lambda sizes: list(map(simulated, sizes))


def supported_quantile(histograms: Histograms, kind: int, p: float) -> float:
    """Return a quantile of a run's histograms, or say why they cannot give it."""
    n, count = histograms.n, histograms.repetitions
    level = f"a confidence of {abs(1 - 2 * p):.12g}" if kind == SCALE else f"a rate of {p:g}"
    if count < repetitions_needed(n, kind, p):
        raise Lacking(f"{level} at n = {n} needs more than this run's {count:,} repetitions")
    found = histograms.quantile(kind, p)
    if histograms.bins.unit != 1 and kind != SCALE:  # a rate for a user's function
        near_limit = (
            f"{level} at n = {n} lies so close to the furthest that this function lets a value be"
        )
        remedy = "use a higher rate. If madgpu 0.3 began this run, a new file has finer bins there"
        if math.isnan(found):
            raise UsageError(f"{near_limit} that no bin holds it: {remedy}")
        if not histograms.is_resolved(kind, p):
            warn(f"{near_limit} that coarse bins may put the rate off by 5% or more: {remedy}")
    if math.isnan(found):
        raise UsageError(
            f"{level} at n = {n} lies beyond the histogram's bins. No run can serve this: use a "
            "less extreme one"
        )
    return found
