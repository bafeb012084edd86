"""Acting on a scale: `interval` for σ, and the outlier rules `limits`, `outliers` and `hampel`."""

from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from madgpu._arrays import Array, ArrayModule, BoolArray, FloatArray
from madgpu._errors import UsageError
from madgpu._estimators import Named, parse_estimator
from madgpu._library.constants.sources import Factors, FactorsWithTails, source_of
from madgpu._library.intervals import Ends
from madgpu._library.judging import RATE, Rule, Threshold, outside
from madgpu._library.measure import Measured
from madgpu._library.signatures import (
    Amount,
    Axis,
    Estimated,
    Filtered,
    Interval,
    Limits,
    NanPolicy,
    Window,
)
from madgpu._library.slices import NOT_GIVEN, Box, Gappy, Samples
from madgpu._library.windows.replacing import Middles
from madgpu._library.windows.windows import LAST, Piece, Windows
from madgpu._library.workers import workers_for
from madgpu._public import public
from madgpu._tables.levels import Per, PerOrNew, Side, parse_confidence


@overload
def interval(
    x: ArrayLike,
    estimator: Named = ...,
    *,
    confidence: float = ...,
    axis: None = ...,
    nan_policy: NanPolicy = ...,
    keepdims: Literal[False] = ...,
    factors: FactorsWithTails = ...,
    parent: object = ...,
    resolution: Amount | None = ...,
    workers: int = ...,
) -> Interval[np.float64]: ...
@overload
def interval(
    x: ArrayLike,
    estimator: Named = ...,
    *,
    confidence: float = ...,
    axis: Axis = ...,
    nan_policy: NanPolicy = ...,
    keepdims: bool = ...,
    factors: FactorsWithTails = ...,
    parent: object = ...,
    resolution: Amount | None = ...,
    workers: int = ...,
) -> Interval[FloatArray]: ...
@public
def interval(
    x: ArrayLike,
    estimator: Named = "sm",
    *,
    confidence: float = 0.95,
    axis: Axis = NOT_GIVEN,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    factors: FactorsWithTails = "madgpu",
    parent: object = None,
    resolution: Amount | None = None,
    workers: int = 1,
) -> Interval[Estimated]:
    """Compute a confidence interval for σ from a robust scale.

    The interval has equal tails, and assumes independent values from the normal or from `parent`.

    Parameters
    ----------
    $x
    $estimator
    confidence : float, optional
        The probability that the interval contains σ.
    $axis
    $nan_policy
    $keepdims
    $tails
    $parent
    $resolution
    $workers

    Returns
    -------
    Interval
        The named tuple ``(low, high)``. Both are NaN for fewer than two values.

    Examples
    --------
    >>> import madgpu
    >>> x = [2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9]
    >>> low, high = madgpu.interval(x)
    >>> print(f"{low:.2f} to {high:.2f}")
    0.16 to 1.35
    """
    chosen = parse_estimator(estimator).runnable()
    tail, samples = (
        parse_confidence(confidence),
        Samples(x, axis, nan_policy, workers_for(chosen, workers)),
    )
    source = source_of(chosen, factors, parent, for_tails=True)
    ends = Ends(source, tail, samples.data, resolution)
    with source.advice(samples.sizes, ends.levels):
        bounds = samples.reduce(ends, keepdims, (2,))
    ends.warn()
    with samples.working():
        return Interval(bounds[0], bounds[1])


@overload
def limits(
    x: ArrayLike,
    estimator: Named = ...,
    *,
    rate: float = ...,
    per: PerOrNew = ...,
    k: float | None = ...,
    side: Side = ...,
    resolution: Amount | None = ...,
    axis: None = ...,
    nan_policy: NanPolicy = ...,
    keepdims: Literal[False] = ...,
    factors: Factors = ...,
    parent: object = ...,
    workers: int = ...,
) -> Limits[np.float64]: ...
@overload
def limits(
    x: ArrayLike,
    estimator: Named = ...,
    *,
    rate: float = ...,
    per: PerOrNew = ...,
    k: float | None = ...,
    side: Side = ...,
    resolution: Amount | None = ...,
    axis: Axis = ...,
    nan_policy: NanPolicy = ...,
    keepdims: bool = ...,
    factors: Factors = ...,
    parent: object = ...,
    workers: int = ...,
) -> Limits[FloatArray]: ...
@public
def limits(
    x: ArrayLike,
    estimator: Named = "sm",
    *,
    rate: float = RATE,
    per: PerOrNew = "value",
    k: float | None = None,
    side: Side = "both",
    resolution: Amount | None = None,
    axis: Axis = NOT_GIVEN,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    factors: Factors = "madgpu",
    parent: object = None,
    workers: int = 1,
) -> Limits[Estimated]:
    """Compute the bounds beyond which `outliers` flags a value, or bounds for a new value.

    To judge later values against a baseline, pass ``per="new"``. The default keeps the rate only
    for the values of `x` itself, and after a short baseline flags new ones several times too often.

    Parameters
    ----------
    $x
    $estimator
    $rate
    $per_or_new
    $k
    $side
    $resolution
    $axis
    $nan_policy
    $keepdims
    $tails
    $parent
    $workers

    Returns
    -------
    Limits
        The named tuple ``(low, median, high)``. The bound of a side that is not judged is infinite.
        The bounds of a sample that cannot be judged are NaN.

    Examples
    --------
    >>> import madgpu
    >>> x = [2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9]
    >>> low, median, high = madgpu.limits(x)
    >>> print(f"{low:.2f} to {high:.2f}")
    -0.46 to 5.06
    """
    threshold = Threshold(estimator, rate, per, k, side, factors, parent)
    samples = Samples(x, axis, nan_policy, workers_for(threshold.estimator, workers))
    rule = Rule(threshold, samples, resolution)

    def bounds(measured: Measured) -> Array:
        down, up = rule.reaches(measured)
        return samples.data.xp.stack(
            [measured.origin.value(measured.centre + each) for each in (-down, 0, up)]
        )

    def with_gaps(rows: Gappy) -> Array | None:
        measured = rule.measure_with_gaps(rows)
        return None if measured is None else bounds(measured)

    with threshold.advice(samples.sizes):
        levels = samples.reduce(lambda rows: bounds(rule.measure(rows)), keepdims, (3,), with_gaps)
    rule.diagnostics.warn()
    with samples.working():
        return Limits(levels[0], levels[1], levels[2])


@public
def outliers(
    x: ArrayLike,
    estimator: Named = "sm",
    *,
    rate: float = RATE,
    per: Per = "value",
    k: float | None = None,
    side: Side = "both",
    resolution: Amount | None = None,
    axis: Axis = NOT_GIVEN,
    nan_policy: NanPolicy = "propagate",
    factors: Factors = "madgpu",
    parent: object = None,
    workers: int = 1,
) -> BoolArray:
    """Flag the values that lie too far from their sample's median.

    The cutoff depends on the sample's size, so that false alarms have the stated rate even in small
    samples. A `MadgpuWarning` says when the data show that the rate cannot hold.

    Parameters
    ----------
    $x
    $estimator
    $rate
    $per
    $k
    $side
    $resolution
    $axis
    $nan_policy
    $tails
    $parent
    $workers

    Returns
    -------
    ndarray of bool
        True at each outlier, in the shape of `x`. It is False at gaps, in samples whose NaN
        propagates, and, unless `k` is given, in samples of fewer than three values.

    See Also
    --------
    cutoff : The cutoff for a sample size.
    limits : The bounds, in the units of the data.
    hampel : The same rule in a moving window.

    Examples
    --------
    >>> import madgpu
    >>> x = [2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9]
    >>> madgpu.outliers(x)
    array([False, False, False,  True, False, False, False])
    """
    threshold = Threshold(estimator, rate, per, k, side, factors, parent)
    if threshold.is_for_new_values:
        raise UsageError(
            "`outliers` judges a sample's own values: for new ones, compare them with "
            "limits(baseline, per='new')"
        )
    samples = Samples(x, axis, nan_policy, workers_for(threshold.estimator, workers))
    rule = Rule(threshold, samples, resolution)

    def fill(box: Box) -> None:
        samples.put(result, box, rule.judge(samples.rows(box)))

    with samples.working(), threshold.advice(samples.sizes):
        result = samples.data.xp.zeros(samples.data.values.shape, dtype=bool)
        samples.for_each(fill, samples.boxes(samples.n) if samples.n else ())
        rule.diagnostics.warn()
        return result[()]


@public
def hampel(
    x: ArrayLike,
    window: Window,
    estimator: Named = "sm",
    *,
    rate: float = RATE,
    k: float | None = None,
    side: Side = "both",
    times: ArrayLike | None = None,
    resolution: Amount | None = None,
    axis: int = LAST,
    nan_policy: NanPolicy = "propagate",
    factors: Factors = "madgpu",
    parent: object = None,
    workers: int = 1,
) -> Filtered:
    """Apply the Hampel filter: replace each outlier by the median of its window.

    A value is an outlier if it lies too far from its window's median. The cutoff depends on the
    window's size, so that false alarms have the stated rate at the ends and at gaps too. A
    `MadgpuWarning` says when the data show that the rate cannot hold.

    Parameters
    ----------
    $x
    $window
    $estimator
    $rate
    $k
    $side
    $times
    $resolution
    $series_axis
    $nan_policy
    $tails
    $parent
    $workers

    Returns
    -------
    Filtered
        The named tuple ``(values, outliers)``: a filtered copy of `x`, and a mask of the values
        that were replaced. Gaps stay gaps.

    See Also
    --------
    rolling : The median and the scale of each window.

    Examples
    --------
    >>> import madgpu
    >>> x = [2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9]
    >>> madgpu.hampel(x, 5).values
    array([2.1, 2.4, 2.2, 2.3, 2.3, 1.9, 2.9])
    >>> classic = madgpu.hampel(x, 5, k=3, factors="asymptotic")  # as in MATLAB
    """
    threshold = Threshold(estimator, rate, "value", k, side, factors, parent)
    samples = Samples(x, axis, nan_policy, workers_for(threshold.estimator, workers))
    windows = Windows(samples, x, window, times, axis, fewest=3)
    rule = Rule(threshold, samples, resolution)

    def fill(piece: Piece) -> None:
        samples.put(flags, piece.box, _filter(samples.data.xp, piece, rule, middles))

    with samples.working(), threshold.advice(windows.sizes):
        flags = samples.data.xp.zeros(samples.data.values.shape, dtype=bool)
        middles = Middles(samples)
        windows.for_each(fill)
        rule.diagnostics.warn()
        if threshold.estimator.is_users:
            threshold.warn_of_order(max(windows.sizes(), default=0))
        rule.diagnostics.warn_of_short_windows(windows.span)
        return Filtered(middles.put_in_a_copy(), flags)


def _filter(xp: ArrayModule, piece: Piece, rule: Rule, middles: Middles) -> Array:
    """Return which values of a piece are outliers, and keep their windows' middle values."""
    if piece.leaves_out(3):
        rule.diagnostics.beside_nan = True
    stretches, in_a_series = piece.stretches()
    if stretches.n >= 3:
        rule.diagnostics.count_ties(stretches, in_a_series)
    flags = xp.zeros(piece.count, dtype=bool)
    for windows, measured, lower, upper in piece.measured(rule.threshold.estimator, rule.step):
        gaps = None if piece.gaps is None else piece.gaps[windows]
        beyond = outside([gaps], rule.beyond(piece.values[windows], measured))[:, 0]
        flags[windows] = beyond
        rule.diagnostics.count_short_windows(_count_short(xp, measured.n, gaps, len(beyond)))
        hits = xp.flatnonzero(beyond)
        places = hits if isinstance(windows, slice) else windows[hits]
        middles.add(piece.box, places, lower[hits], upper[hits])
    rule.diagnostics.count_flags(flags, piece.present)
    return flags


def _count_short(xp: ArrayModule, n: int | Array, gaps: Array | None, count: int) -> int:
    """Count the windows of one or two values, among `count` windows, except those around a gap."""
    if np.min(n) >= 3:
        return 0
    is_short = xp.broadcast_to(xp.asarray((n == 1) | (n == 2)), (count,))
    return int(xp.count_nonzero(is_short if gaps is None else is_short & ~gaps[:, 0]))
