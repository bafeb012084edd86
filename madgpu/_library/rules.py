"""Acting on a MAD: `interval` for σ, and the outlier rules `outliers` and `hampel`."""

import operator
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from madgpu._errors import UsageError
from madgpu._library.data import Array
from madgpu._library.deviations import Origin, median_and_mad
from madgpu._library.replacing import Middles
from madgpu._library.slices import ALL, NOT_GIVEN, Axis, Samples, sorted_groups
from madgpu._library.windows import windows
from madgpu._theory.estimators import HD, parse_estimator
from madgpu._theory.histograms import MAD
from madgpu._theory.tails import Tails, parse_confidence, parse_rate, quantiles


class _Default(int):
    """An axis that the caller did not choose."""


_LAST = _Default(-1)


class Interval(NamedTuple):
    low: Any
    high: Any


class Filtered(NamedTuple):
    values: Any
    outliers: Any


def interval(
    x: ArrayLike,
    estimator: str = "sm",
    *,
    confidence: float = 0.95,
    axis: Axis = NOT_GIVEN,
    nan_policy: str = "propagate",
    keepdims: bool = False,
    factors: Tails = "madgpu",
) -> Interval:
    """The equal-tailed interval (low, high) for the σ of independent normal values, from their MAD.

    `factors` is "madgpu", or the results of a run with `distribution`. The other arguments are
    those of `mad`. Fewer than two values give NaN.
    """
    rule, tail = _Rule(estimator), parse_confidence(confidence)
    ends = [quantiles(factors, rule.estimator, MAD, p) for p in (1 - tail, tail)]

    def both(xp: Any, rows: Array) -> Array:
        n = rows.shape[1]
        if n < 2:
            return xp.full((2, len(rows)), np.nan)
        origin, _, spread = rule.measure(xp, rows)
        return xp.stack([origin.length(spread) / end(n) for end in ends])

    samples = Samples(x, axis, nan_policy)
    found = samples.reduce(both, keepdims, (2,))
    rule.warn_of_ties()
    with samples.working():
        return Interval(found[0], found[1])


def outliers(
    x: ArrayLike,
    estimator: str = "sm",
    *,
    rate: float = 0.0027,
    per: str = "value",
    axis: Axis = NOT_GIVEN,
    nan_policy: str = "propagate",
    factors: Tails = "madgpu",
) -> Any:
    """Whether each value is further than `cutoff` MADs from its sample's median, in x's shape.

    On independent normal data that has the chance `rate`: for each value, or with per="sample" for
    any value of a sample. A gap is never an outlier. Nor is any value of a sample that has fewer
    than three, or whose NaN propagates. The other arguments are those of `mad` and `cutoff`.
    """
    rule = _Rule(estimator)
    distance = quantiles(factors, rule.estimator, *parse_rate(rate, per))
    samples = Samples(x, axis, nan_policy)
    xp = samples.data.xp
    with samples.working():
        result = xp.zeros(samples.data.values.shape, dtype=bool)
        for box in samples.boxes(samples.n) if samples.n else ():
            target = samples.arranged(result, box)
            flags, _ = rule.judge(samples, samples.rows(box), slice(None), distance)
            target[...] = flags.reshape(target.shape)
        rule.warn_of_ties()
        return result[()]


def hampel(
    x: ArrayLike,
    window: int,
    estimator: str = "sm",
    *,
    rate: float = 0.0027,
    axis: int = _LAST,
    nan_policy: str = "propagate",
    factors: Tails = "madgpu",
) -> Filtered:
    """The Hampel filter: (values, outliers), each outlier replaced by its window's sample median.

    Each value is judged as by `outliers`, within the odd number `window` of values centred on it. A
    window that an end or gaps cut short takes the cutoff of its own size. Gaps stay gaps.
    """
    rule, size = _Rule(estimator), _window(window)
    distance = quantiles(factors, rule.estimator, *parse_rate(rate, "value"), sizes=f"3..{size}")
    samples = Samples(x, axis, nan_policy)
    if len(samples.axes) != 1:
        raise UsageError(f"a window moves along one axis: give one, such as -1, not {axis!r}")
    if axis is _LAST and samples.data.columns:
        warnings.warn(
            "the window moves across this data frame's columns: pass axis=0 to move it down each "
            "column, or axis=1 to do without this warning",
            stacklevel=2,
        )
    xp, half = samples.data.xp, min(size // 2, max(samples.n - 1, 0))
    with samples.working():
        found = xp.zeros(samples.data.values.shape, dtype=bool)
        middles = Middles(samples)
        for box, rows in windows(samples, half):
            target = samples.arranged(found, box)
            flags, groups = rule.judge(samples, rows, slice(half, half + 1), distance)
            target[...] = flags.reshape(target.shape)
            for group, ordered in groups:
                hit, n = xp.flatnonzero(flags[group]), ordered.shape[1]
                places = hit if group is ALL else group[hit]
                middles.add(box, places, ordered[hit, (n - 1) // 2], ordered[hit, n // 2])
        rule.warn_of_ties()
        return Filtered(middles.put_in_a_copy(), found)


class _Rule:
    def __init__(self, estimator: str) -> None:
        self.estimator, self._tied = parse_estimator(estimator), False

    def measure(self, xp: Any, rows: Array) -> tuple[Origin, Array, Array]:
        found = median_and_mad(xp, rows, self.estimator.weights(rows.shape[1]))
        self._tied = self._tied or bool((found[2] == 0).any())
        return found

    def judge(
        self, samples: Samples, rows: list[Array], judged: slice, distance: Callable[[int], float]
    ) -> tuple[Array, list[tuple[Array, Array]]]:
        """Which of the judged columns are outliers, and the sorted groups that said so."""
        xp, values = samples.data.xp, rows[0][:, judged]
        flags = xp.zeros(values.shape, dtype=bool)
        groups = sorted_groups(xp, *rows, nan_policy=samples.nan_policy)
        for group, ordered in groups:
            if ordered.shape[1] < 3:
                continue
            origin, median, spread = self.measure(xp, ordered)
            far = xp.abs(origin.offsets(xp, values[group]) - median[:, None])
            far = far > (distance(ordered.shape[1]) * spread)[:, None]
            for gaps in rows[1:]:
                far = far if gaps is None else far & ~gaps[:, judged][group]
            flags[group] = far
        return flags, groups

    def warn_of_ties(self) -> None:
        if self._tied:
            remedy = "use estimator='hd', which ties do not collapse"
            warnings.warn(
                "ties make a MAD zero, so any other value seems infinitely far: "
                + ("the data are constant there" if self.estimator == HD else remedy),
                stacklevel=3,
            )


def _window(window: Any) -> int:
    with suppress(TypeError):
        if (size := operator.index(window)) >= 3 and size % 2:
            return size
    raise UsageError(
        f"the window must be an odd number of values from 3 up, such as 11, not {window!r}"
    )
