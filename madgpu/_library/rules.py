"""Acting on a scale: `interval` for σ, and the outlier rules `limits`, `outliers` and `hampel`."""

import math
import operator
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from madgpu._errors import UsageError
from madgpu._library.data import Array
from madgpu._library.intervals import Ends
from madgpu._library.judging import RATE, Rule, Threshold
from madgpu._library.replacing import Middles
from madgpu._library.rounding import parse_step
from madgpu._library.slices import ALL, NOT_GIVEN, Axis, Samples
from madgpu._library.windows import windows
from madgpu._theory.estimators import Named, parse_estimator
from madgpu._theory.factors import Factors, advice
from madgpu._theory.levels import parse_confidence
from madgpu._theory.tails import Tails


class _Default(int):
    """An axis that the caller did not choose."""


_LAST = _Default(-1)


class Interval(NamedTuple):
    low: Any
    high: Any


class Limits(NamedTuple):
    low: Any
    median: Any
    high: Any


class Filtered(NamedTuple):
    values: Any
    outliers: Any


def interval(
    x: ArrayLike,
    estimator: Named = "sm",
    *,
    confidence: float = 0.95,
    axis: Axis = NOT_GIVEN,
    nan_policy: str = "propagate",
    keepdims: bool = False,
    factors: Tails = "madgpu",
    resolution: Any = None,
) -> Interval:
    """The equal-tailed interval (low, high) for the σ of independent normal values, from a scale.

    `factors` is "madgpu", or the results of a run with `distribution`. The other arguments are
    those of `mad`. Fewer than two values give NaN.
    """
    chosen = parse_estimator(estimator).runnable()
    ends = Ends(chosen, factors, parse_confidence(confidence))
    samples = Samples(x, axis, nan_policy, not chosen.is_users)
    ends.step = parse_step(resolution, samples.data)
    with advice(factors, chosen, samples.sizes, ends.levels):
        found = samples.reduce(ends, keepdims, (2,))
    ends.doubts.warn()
    ends.warn_if_coarse()
    with samples.working():
        return Interval(found[0], found[1])


def limits(
    x: ArrayLike,
    estimator: Named = "sm",
    *,
    rate: float = RATE,
    per: str = "value",
    k: float | None = None,
    side: str = "both",
    resolution: Any = None,
    axis: Axis = NOT_GIVEN,
    nan_policy: str = "propagate",
    keepdims: bool = False,
    factors: Tails | Factors = "madgpu",
) -> Limits:
    """(low, median, high): the bounds beyond which `outliers` flags a value of each sample.

    A side that is not judged has an infinite bound. A sample that is not judged has NaN.
    """
    threshold = Threshold(parse_estimator(estimator).runnable(), rate, per, k, side, factors)
    samples = Samples(x, axis, nan_policy, not threshold.estimator.is_users)
    rule = Rule(threshold, samples, resolution)

    def bounds(xp: Any, rows: Array) -> Array:
        found, reach = rule.reach(xp, rows)
        below = reach + math.inf if threshold.side == "high" else reach
        above = reach + math.inf if threshold.side == "low" else reach
        return xp.stack([found.origin.value(found.centre + each) for each in (-below, 0, above)])

    with threshold.advice(samples.sizes):
        found = samples.reduce(bounds, keepdims, (3,))
    rule.doubts.warn()
    with samples.working():
        return Limits(found[0], found[1], found[2])


def outliers(
    x: ArrayLike,
    estimator: Named = "sm",
    *,
    rate: float = RATE,
    per: str = "value",
    k: float | None = None,
    side: str = "both",
    resolution: Any = None,
    axis: Axis = NOT_GIVEN,
    nan_policy: str = "propagate",
    factors: Tails | Factors = "madgpu",
) -> Any:
    """Whether each value is more than `cutoff` scales from its sample's median, in x's shape.

    On independent normal data that has the chance `rate`: for each value, or with per="sample" for
    any value of a sample. `k` fixes the number of scales instead, and `factors` is then as in
    `mad`. `side` is "both", "low" or "high".

    A gap is never an outlier. Nor is any value of a sample whose NaN propagates, or, at a rate,
    that has fewer than three. The other arguments are those of `mad` and `cutoff`.
    """
    threshold = Threshold(parse_estimator(estimator).runnable(), rate, per, k, side, factors)
    samples = Samples(x, axis, nan_policy, not threshold.estimator.is_users)
    rule = Rule(threshold, samples, resolution)
    with samples.working(), threshold.advice(samples.sizes):
        result = samples.data.xp.zeros(samples.data.values.shape, dtype=bool)
        for box in samples.boxes(samples.n) if samples.n else ():
            target = samples.arranged(result, box)
            flags, _ = rule.judge(samples.rows(box), ALL)
            target[...] = flags.reshape(target.shape)
        rule.doubts.warn()
        return result[()]


def hampel(
    x: ArrayLike,
    window: int,
    estimator: Named = "sm",
    *,
    rate: float = RATE,
    k: float | None = None,
    side: str = "both",
    resolution: Any = None,
    axis: int = _LAST,
    nan_policy: str = "propagate",
    factors: Tails | Factors = "madgpu",
) -> Filtered:
    """The Hampel filter: (values, outliers), each outlier replaced by its window's sample median.

    Each value is judged as by `outliers`, within the odd number `window` of values centred on it. A
    window that an end or gaps cut short takes the cutoff of its own size. Gaps stay gaps.
    """
    size = _window(window)
    threshold = Threshold(parse_estimator(estimator).runnable(), rate, "value", k, side, factors)
    samples = Samples(x, axis, nan_policy, not threshold.estimator.is_users)
    _check_axis(samples, axis)
    rule = Rule(threshold, samples, resolution)
    xp, half = samples.data.xp, min(size // 2, max(samples.n - 1, 0))
    rule.doubts.overlap = min(size, samples.n)
    every_window = (rows for _, rows in windows(samples, half))
    with samples.working(), threshold.advice(lambda: samples.sizes(every_window)):
        found = xp.zeros(samples.data.values.shape, dtype=bool)
        middles = Middles(samples)
        for box, rows in windows(samples, half):
            target = samples.arranged(found, box)
            flags, groups = rule.judge(rows, slice(half, half + 1))
            target[...] = flags.reshape(target.shape)
            for group, ordered in groups:
                hit, n = xp.flatnonzero(flags[group]), ordered.shape[1]
                places = hit if group is ALL else group[hit]
                middles.add(box, places, ordered[hit, (n - 1) // 2], ordered[hit, n // 2])
        rule.doubts.warn()
        return Filtered(middles.put_in_a_copy(), found)


def _check_axis(samples: Samples, axis: Axis) -> None:
    if len(samples.axes) != 1:
        raise UsageError(f"a window moves along one axis: give one, such as -1, not {axis!r}")
    shape = samples.data.values.shape
    if axis is _LAST and (samples.data.columns or 0 < samples.n < max(shape)):
        longest = 0 if samples.data.columns else shape.index(max(shape))
        warnings.warn(
            f"the window moves across the columns of these data, of shape {shape}: pass "
            f"axis={longest} to move it along each series, or axis=-1 to do without this warning",
            stacklevel=3,
        )


def _window(window: Any) -> int:
    with suppress(TypeError):
        if (size := operator.index(window)) >= 3 and size % 2:
            return size
    raise UsageError(
        f"the window must be an odd number of values from 3 up, such as 11, not {window!r}"
    )
