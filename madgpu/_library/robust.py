"""The estimators themselves: `quantile`, `mad`, `scale` and `rolling`."""

from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from madgpu._arrays import Array, FloatArray, Floats, on_host
from madgpu._errors import UsageError
from madgpu._estimators import SM, MadName, Named, parse_estimator
from madgpu._library.constants.base import Source
from madgpu._library.constants.by_size import Scale
from madgpu._library.constants.sources import Factors, source_of
from madgpu._library.measure import measure, measure_with_gaps
from madgpu._library.quick import quick_mad
from madgpu._library.rounding import parse_step
from madgpu._library.signatures import Amount, Axis, Estimated, NanPolicy, Rolling, Window
from madgpu._library.slices import ALL, NOT_GIVEN, Gappy, Samples
from madgpu._library.windows.windows import LAST, Piece, Windows
from madgpu._library.workers import workers_for
from madgpu._public import public
from madgpu._sorting.deviations import weighted_sum
from madgpu._sorting.sorting import Rows


@overload
def quantile(
    x: ArrayLike,
    p: float,
    estimator: MadName = ...,
    *,
    axis: None = ...,
    nan_policy: NanPolicy = ...,
    keepdims: Literal[False] = ...,
    workers: int = ...,
) -> np.float64: ...
@overload
def quantile(
    x: ArrayLike,
    p: ArrayLike,
    estimator: MadName = ...,
    *,
    axis: Axis = ...,
    nan_policy: NanPolicy = ...,
    keepdims: bool = ...,
    workers: int = ...,
) -> FloatArray: ...
@public
def quantile(
    x: ArrayLike,
    p: ArrayLike,
    estimator: MadName = "hd",
    *,
    axis: Axis = NOT_GIVEN,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    workers: int = 1,
) -> Estimated:
    """Estimate quantiles as weighted sums of order statistics.

    Parameters
    ----------
    $x
    p : float or array_like
        The probabilities, from 0 to 1.
    estimator : str, optional
        "hd" (Harrell-Davis), "thd-sqrt" or "thd:WIDTH" (trimmed Harrell-Davis), or "sm"
        (linear interpolation, as in NumPy).
    $axis
    $nan_policy
    $keepdims
    $workers

    Returns
    -------
    float64 or ndarray
        The quantiles. The axes of `p` come first.

    Examples
    --------
    >>> import madgpu
    >>> x = [2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9]
    >>> madgpu.quantile(x, [0.25, 0.5], "thd-sqrt").round(2)
    array([2.07, 2.3 ])
    """
    chosen, probabilities = parse_estimator(estimator), _probabilities(p)
    if not chosen.is_mad:
        raise UsageError(f"{chosen.name} estimates no quantile: use sm, hd, thd-sqrt or thd:WIDTH")

    def quantiles(rows: Rows) -> Array:
        weights = [chosen.weights(rows.n, each) for each in probabilities.ravel().tolist()]
        ordered = rows.selected(weights[0].ranks) if len(weights) == 1 else rows.ordered()
        return rows.xp.stack([weighted_sum(rows.xp, ordered, each) for each in weights])

    samples = Samples(x, axis, nan_policy, workers_for(chosen, workers))
    return samples.reduce(quantiles, keepdims, probabilities.shape)


@overload
def mad(
    x: ArrayLike,
    estimator: MadName = ...,
    *,
    axis: None = ...,
    nan_policy: NanPolicy = ...,
    keepdims: Literal[False] = ...,
    factors: Factors = ...,
    parent: object = ...,
    resolution: Amount | None = ...,
    workers: int = ...,
) -> np.float64: ...
@overload
def mad(
    x: ArrayLike,
    estimator: MadName = ...,
    *,
    axis: Axis = ...,
    nan_policy: NanPolicy = ...,
    keepdims: bool = ...,
    factors: Factors = ...,
    parent: object = ...,
    resolution: Amount | None = ...,
    workers: int = ...,
) -> FloatArray: ...
@public
def mad(
    x: ArrayLike,
    estimator: MadName = "sm",
    *,
    axis: Axis = NOT_GIVEN,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    factors: Factors = "madgpu",
    parent: object = None,
    resolution: Amount | None = None,
    workers: int = 1,
) -> Estimated:
    """Estimate a normal σ without bias, by the median absolute deviation (MAD).

    Each sample gets the correction factor of its own size.

    Parameters
    ----------
    $x
    estimator : str, optional
        The median to use: "sm" (the sample median), "hd" (Harrell-Davis), or "thd-sqrt" or
        "thd:WIDTH" (trimmed Harrell-Davis).
    $axis
    $nan_policy
    $keepdims
    $factors
    $parent
    $resolution
    $workers

    Returns
    -------
    float64 or ndarray
        The estimate for each sample: a duration for durations, and NaN for fewer than two values.

    See Also
    --------
    scale : The same, for Qn, Sn and other estimators.
    interval : A confidence interval for σ.

    Examples
    --------
    >>> import madgpu
    >>> x = [2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9]
    >>> print(madgpu.mad(x).round(3))
    0.337
    >>> print(madgpu.mad(x, factors=1).round(3))  # the raw MAD
    0.2
    """
    chosen = parse_estimator(estimator)
    is_plain = chosen is SM and type(factors) is str and parent is None and resolution is None
    is_default = is_plain and factors == "madgpu" and keepdims is False
    if is_default and (found := quick_mad(x, axis, nan_policy, workers)) is not None:
        return found
    if not chosen.is_mad:
        raise UsageError(f"{chosen.name} is not a MAD: call madgpu.scale with the same arguments")
    samples = Samples(x, axis, nan_policy, workers_for(chosen, workers))
    return _scaled(samples, source_of(chosen, factors, parent), keepdims, resolution)


@overload
def scale(
    x: ArrayLike,
    estimator: Named = ...,
    *,
    axis: None = ...,
    nan_policy: NanPolicy = ...,
    keepdims: Literal[False] = ...,
    factors: Factors = ...,
    parent: object = ...,
    resolution: Amount | None = ...,
    workers: int = ...,
) -> np.float64: ...
@overload
def scale(
    x: ArrayLike,
    estimator: Named = ...,
    *,
    axis: Axis = ...,
    nan_policy: NanPolicy = ...,
    keepdims: bool = ...,
    factors: Factors = ...,
    parent: object = ...,
    resolution: Amount | None = ...,
    workers: int = ...,
) -> FloatArray: ...
@public
def scale(
    x: ArrayLike,
    estimator: Named = "qn",
    *,
    axis: Axis = NOT_GIVEN,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    factors: Factors = "madgpu",
    parent: object = None,
    resolution: Amount | None = None,
    workers: int = 1,
) -> Estimated:
    """Estimate a normal σ without bias, by Qn or another robust estimator.

    Each sample gets the correction factor of its own size.

    Parameters
    ----------
    $x
    $estimator
    $axis
    $nan_policy
    $keepdims
    $factors
    $parent
    $resolution
    $workers

    Returns
    -------
    float64 or ndarray
        The estimate for each sample: a duration for durations, and NaN for fewer than two values.

    See Also
    --------
    rolling : The same, in a moving window.

    Examples
    --------
    >>> import madgpu
    >>> x = [2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9]
    >>> print(madgpu.scale(x).round(3))
    0.381
    >>> print(madgpu.scale(x, "mad") == madgpu.mad(x))
    True
    """
    chosen = parse_estimator(estimator).runnable()
    samples = Samples(x, axis, nan_policy, workers_for(chosen, workers))
    return _scaled(samples, source_of(chosen, factors, parent), keepdims, resolution)


@public
def rolling(
    x: ArrayLike,
    window: Window,
    estimator: Named = "sm",
    *,
    times: ArrayLike | None = None,
    resolution: Amount | None = None,
    axis: int = LAST,
    nan_policy: NanPolicy = "propagate",
    factors: Factors = "madgpu",
    parent: object = None,
    workers: int = 1,
) -> Rolling:
    """Compute the median and a robust scale in a moving window.

    Windows are shorter at the ends and at gaps. Each gets the correction factor of its own size.

    Parameters
    ----------
    $x
    $window
    $estimator
    $times
    $resolution
    $series_axis
    $nan_policy
    $factors
    $parent
    $workers

    Returns
    -------
    Rolling
        The named tuple ``(median, scale)``. Both have the shape of `x`.

    See Also
    --------
    hampel : Replace the outliers of each window.

    Examples
    --------
    >>> import madgpu
    >>> x = [2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9]
    >>> madgpu.rolling(x, 5).median
    array([2.2, 2.3, 2.3, 2.3, 2.3, 2.6, 2.3])
    >>> madgpu.rolling(x, (2, 0), factors=1).scale  # looks only backwards
    array([0.  , 0.15, 0.1 , 0.2 , 0.1 , 0.4 , 0.4 ])
    """
    chosen = parse_estimator(estimator).runnable()
    scale_of = Scale(source := source_of(chosen, factors, parent))
    samples = Samples(x, axis, nan_policy, workers_for(chosen, workers))
    windows = Windows(samples, x, window, times, axis, fewest=1)
    xp, step = samples.data.xp, parse_step(resolution, samples.data)

    def fill(piece: Piece) -> None:
        groups = [
            (index, (measured.origin.value(measured.centre), scale_of(xp, measured)))
            for index, measured, _, _ in piece.measured(chosen, step)
        ]
        if groups and groups[0][0] is ALL:
            medians, scales = groups[0][1]
        else:
            medians, scales = xp.full((2, piece.count), np.nan)
            for index, found in groups:
                medians[index], scales[index] = found
        for result, each in zip(results, (medians, scales), strict=True):
            samples.put(result, piece.box, each)

    with samples.working(), source.advice(windows.sizes):
        results = [xp.empty(samples.data.values.shape, dtype=float) for _ in Rolling._fields]
        windows.for_each(fill)
        return Rolling(*map(samples.data.answer, results))


def _scaled(
    samples: Samples, source: Source, keepdims: bool, resolution: Amount | None
) -> Estimated:
    estimator, scale_of = source.estimator, Scale(source)
    step = parse_step(resolution, samples.data)
    xp = samples.data.xp

    def with_gaps(rows: Gappy) -> Array | None:
        measured = measure_with_gaps(xp, rows, estimator, samples.nan_policy)
        return None if measured is None else scale_of(xp, measured)

    with source.advice(samples.sizes):
        return samples.reduce(
            lambda rows: scale_of(xp, measure(rows, estimator, step)),
            keepdims,
            (),
            with_gaps if estimator.is_mad and not step else None,
        )


def _probabilities(p: ArrayLike) -> Floats:
    probabilities = np.asarray(on_host(p))
    if probabilities.dtype.kind not in "iuf" or not np.all(
        (probabilities >= 0) & (probabilities <= 1)
    ):
        raise UsageError(f"p must be from 0 to 1, such as 0.25 for the lower quartile, not {p!r}")
    return probabilities.astype(float)
