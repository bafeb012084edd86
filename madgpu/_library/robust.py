"""The estimators themselves: `quantile`, `mad`, `scale` and `rolling`."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from madgpu._arrays import Array, Floats, on_host
from madgpu._errors import UsageError
from madgpu._estimators import Estimator, Named, parse_estimator
from madgpu._estimators.deviations import weighted_sum
from madgpu._estimators.sorting import Rows
from madgpu._library.measure import Scale, measure
from madgpu._library.rounding import parse_step
from madgpu._library.slices import NOT_GIVEN, Axis, Samples
from madgpu._library.windows import LAST, Windows
from madgpu._tables.factors import Factors, advice


class Rolling(NamedTuple):
    median: Any
    scale: Any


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

    def quantiles(rows: Rows) -> Array:
        weights = [chosen.weights(rows.n, each) for each in probabilities.ravel().tolist()]
        ordered = rows.selected(weights[0].ranks) if len(weights) == 1 else rows.ordered()
        return rows.xp.stack([weighted_sum(rows.xp, ordered, each) for each in weights])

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
    return _scaled(Samples(x, axis, nan_policy), chosen, keepdims, factors, resolution)


def rolling(
    x: ArrayLike,
    window: Any,
    estimator: Named = "sm",
    *,
    times: ArrayLike | None = None,
    resolution: Any = None,
    axis: int = LAST,
    nan_policy: str = "propagate",
    factors: Factors = "madgpu",
) -> Rolling:
    """(median, scale) of the window around each value, in x's shape.

    `window` is a count of places, centred, or a pair (before, after). With `times`, one for each
    place, it is a span of them or a pair of spans. Each window takes the factor of its own size.
    The other arguments are those of `scale`.
    """
    chosen = parse_estimator(estimator).runnable()
    scale_of = Scale(chosen, factors)
    windows = Windows(x, window, times, axis, nan_policy, fewest=1)
    samples = windows.samples
    xp, step = samples.data.xp, parse_step(resolution, samples.data)
    with samples.working(), advice(factors, chosen, windows.sizes):
        results = [xp.empty(samples.data.values.shape, dtype=float) for _ in Rolling._fields]
        for piece in windows:
            medians, scales = xp.full((2, piece.count), np.nan)
            for index, found, _, _ in piece.measured(chosen, step):
                medians[index] = found.origin.value(found.centre)
                scales[index] = scale_of(xp, found)
            for result, each in zip(results, (medians, scales), strict=True):
                target = samples.arranged(result, piece.box)
                target[...] = each.reshape(target.shape)
        return Rolling(*map(samples.data.answer, results))


def _scaled(
    samples: Samples, estimator: Estimator, keepdims: bool, factors: Factors, resolution: Any
) -> Any:
    scale_of, step = Scale(estimator, factors), parse_step(resolution, samples.data)
    with advice(factors, estimator, samples.sizes):
        return samples.reduce(
            lambda rows: scale_of(rows.xp, measure(rows, estimator, step)), keepdims
        )


def _probabilities(p: ArrayLike) -> Floats:
    probabilities = np.asarray(on_host(p))
    if probabilities.dtype.kind not in "iuf" or not np.all(
        (probabilities >= 0) & (probabilities <= 1)
    ):
        raise UsageError(f"p must be from 0 to 1, such as 0.25 for the lower quartile, not {p!r}")
    return probabilities.astype(float)
