"""Acting on a scale: `interval` for σ, and the outlier rules `limits`, `outliers` and `hampel`."""

import math
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from madgpu._arrays import Array, ArrayModule
from madgpu._estimators import Named, parse_estimator
from madgpu._estimators.sorting import Rows
from madgpu._library.intervals import Ends
from madgpu._library.judging import RATE, Rule, Threshold, outside
from madgpu._library.replacing import Middles
from madgpu._library.rounding import parse_step
from madgpu._library.slices import NOT_GIVEN, Axis, Samples
from madgpu._library.windows import LAST, Piece, Windows
from madgpu._tables.factors import Factors, advice
from madgpu._tables.levels import parse_confidence
from madgpu._tables.tails import Tails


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
    samples = Samples(x, axis, nan_policy)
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
    samples = Samples(x, axis, nan_policy)
    rule = Rule(threshold, samples, resolution)

    def bounds(rows: Rows) -> Array:
        reach = rule.reach(found := rule.measure(rows))
        below = reach + math.inf if threshold.side == "high" else reach
        above = reach + math.inf if threshold.side == "low" else reach
        return rows.xp.stack(
            [found.origin.value(found.centre + each) for each in (-below, 0, above)]
        )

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
    samples = Samples(x, axis, nan_policy)
    rule = Rule(threshold, samples, resolution)
    with samples.working(), threshold.advice(samples.sizes):
        result = samples.data.xp.zeros(samples.data.values.shape, dtype=bool)
        for box in samples.boxes(samples.n) if samples.n else ():
            target = samples.arranged(result, box)
            target[...] = rule.judge(samples.rows(box)).reshape(target.shape)
        rule.doubts.warn()
        return result[()]


def hampel(
    x: ArrayLike,
    window: Any,
    estimator: Named = "sm",
    *,
    rate: float = RATE,
    k: float | None = None,
    side: str = "both",
    times: ArrayLike | None = None,
    resolution: Any = None,
    axis: int = LAST,
    nan_policy: str = "propagate",
    factors: Tails | Factors = "madgpu",
) -> Filtered:
    """The Hampel filter: (values, outliers), each outlier replaced by its window's sample median.

    Each value is judged as by `outliers`, within its window as in `rolling`. Each window takes the
    cutoff of its own size. Gaps stay gaps.
    """
    threshold = Threshold(parse_estimator(estimator).runnable(), rate, "value", k, side, factors)
    windows = Windows(x, window, times, axis, nan_policy, fewest=3)
    samples = windows.samples
    rule = Rule(threshold, samples, resolution)
    with samples.working(), threshold.advice(windows.sizes):
        found = samples.data.xp.zeros(samples.data.values.shape, dtype=bool)
        middles = Middles(samples)
        for piece in windows:
            target = samples.arranged(found, piece.box)
            target[...] = _filter(samples.data.xp, piece, rule, middles).reshape(target.shape)
        rule.doubts.warn()
        return Filtered(middles.put_in_a_copy(), found)


def _filter(xp: ArrayModule, piece: Piece, rule: Rule, middles: Middles) -> Array:
    """Which values of a piece are outliers. Their windows' middle values are kept."""
    rule.doubts.beside_nan |= piece.leaves_out(3)
    rule.doubts.overlap = max(rule.doubts.overlap, piece.widest)
    for rows, weight in piece.probed() if rule.counts_ties else ():
        if rows.n >= rule.threshold.fewest:
            rows.ordered()  # all of these count
            rule.doubts.count_ties(rows, weight)
    flags = xp.zeros(piece.count, dtype=bool)
    for index, found, lower, upper in piece.measured(rule.threshold.estimator, rule.step):
        gaps = None if piece.gaps is None else piece.gaps[index]
        flags[index] = beyond = outside([gaps], rule.beyond(piece.values[index], found))[:, 0]
        hit = xp.flatnonzero(beyond)
        middles.add(
            piece.box, hit if isinstance(index, slice) else index[hit], lower[hit], upper[hit]
        )
    return flags
