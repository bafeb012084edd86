"""The estimators themselves: `quantile`, `mad` and `scale`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from madgpu._errors import UsageError
from madgpu._library.data import Array
from madgpu._library.measure import measure
from madgpu._library.rounding import parse_step
from madgpu._library.slices import NOT_GIVEN, Axis, Samples
from madgpu._theory.estimators import Estimator, Named, parse_estimator
from madgpu._theory.estimators.deviations import weighted_sum
from madgpu._theory.factors import Factors, advice, is_number, scheme


def quantile(
    x: ArrayLike,
    p: ArrayLike,
    estimator: str = "hd",
    *,
    axis: Axis = NOT_GIVEN,
    nan_policy: str = "propagate",
    keepdims: bool = False,
) -> Any:
    """Quantiles of x at the probabilities p, whose axes come first in the float64 result.

    `estimator` is "hd" (Harrell-Davis), "thd-sqrt" or "thd:WIDTH" (trimmed Harrell-Davis), or
    "sm" (type 7, as in NumPy). The other arguments are those of `mad`.
    """
    chosen, probabilities = parse_estimator(estimator), _probabilities(p)
    if not chosen.is_mad:
        raise UsageError(f"{chosen.name} estimates no quantile: use sm, hd, thd-sqrt or thd:WIDTH")

    def quantiles(xp: Any, rows: Array) -> Array:
        weights = (chosen.weights(rows.shape[1], each) for each in probabilities.ravel().tolist())
        return xp.stack([weighted_sum(xp, rows, each) for each in weights])

    return Samples(x, axis, nan_policy).reduce(quantiles, keepdims, probabilities.shape)


def mad(
    x: ArrayLike,
    estimator: str = "sm",
    *,
    axis: Axis = NOT_GIVEN,
    nan_policy: str = "propagate",
    keepdims: bool = False,
    factors: Factors = "madgpu",
    resolution: Any = None,
) -> Any:
    """The median absolute deviation of x, scaled to estimate a normal σ without bias.

    `estimator` names the median: "sm", "hd", "thd-sqrt" or "thd:WIDTH". `axis` is an axis, a
    tuple of them, or None for all. `nan_policy` is "propagate", "omit" or "raise"; masked values
    and `pandas.NA` are always omitted. Each slice takes the weights and factor of its own size.
    `factors` is as in `factor`, and 1 gives the raw MAD. `resolution` is the step to which x was
    rounded: without it, ties can move the MAD by half its size.

    The result is float64, or a duration for durations. A CuPy array gives a CuPy array.
    """
    chosen = parse_estimator(estimator)
    if not chosen.is_mad:
        raise UsageError(f"{chosen.name} is not a MAD: call madgpu.scale with the same arguments")
    return _scaled(Samples(x, axis, nan_policy), chosen, keepdims, factors, resolution)


def scale(
    x: ArrayLike,
    estimator: Named = "qn",
    *,
    axis: Axis = NOT_GIVEN,
    nan_policy: str = "propagate",
    keepdims: bool = False,
    factors: Factors = "madgpu",
    resolution: Any = None,
) -> Any:
    """`mad` for any estimator of a normal σ: "qn", "sn", "shamos" or one of the MADs.

    It may also be a function `f(x, axis=1)` or its name, with its results as `factors`.
    """
    chosen = parse_estimator(estimator).runnable()
    return _scaled(
        Samples(x, axis, nan_policy, not chosen.is_users), chosen, keepdims, factors, resolution
    )


def _scaled(
    samples: Samples, estimator: Estimator, keepdims: bool, factors: Factors, resolution: Any
) -> Any:
    factor_at, step = scheme(factors, estimator), parse_step(resolution, samples.data)

    def scaled(xp: Any, rows: Array) -> Array:
        found, factor = measure(xp, rows, estimator, step), factor_at(rows.shape[1])
        if step and is_number(factors) and not estimator.is_users:  # the number need not give σ
            return found.origin.length(found.sigma(xp, estimator.limit)) * (
                factor / estimator.limit
            )
        return found.origin.length(found.sigma(xp, factor))

    with advice(factors, estimator, samples.sizes):
        return samples.reduce(scaled, keepdims)


def _probabilities(p: Any) -> Any:
    probabilities = np.asarray(p.tolist() if hasattr(p, "tolist") else p)  # CuPy's too
    if probabilities.dtype.kind not in "iuf" or not np.all(
        (probabilities >= 0) & (probabilities <= 1)
    ):
        raise UsageError(f"p must be from 0 to 1, such as 0.25 for the lower quartile, not {p!r}")
    return probabilities.astype(float)
