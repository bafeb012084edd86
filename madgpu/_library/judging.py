"""How far from its sample's median a value may lie, and which values lie further."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from madgpu._errors import UsageError
from madgpu._library.data import Array
from madgpu._library.doubts import Doubts
from madgpu._library.measure import Measured, measure
from madgpu._library.rounding import parse_step
from madgpu._library.slices import ALL, Samples, sizes_without_gaps
from madgpu._theory.advice import Advice
from madgpu._theory.estimators import Estimator
from madgpu._theory.factors import advice, is_number, scheme
from madgpu._theory.histograms import VALUE
from madgpu._theory.levels import parse_rate, parse_side
from madgpu._theory.tails import quantiles


class _Default(float):
    """A rate that the caller did not choose."""


RATE: float = _Default(0.0027)


class Threshold:
    """The distance in raw scales for each size of sample: from a rate, or a fixed k."""

    def __init__(
        self,
        estimator: Estimator,
        rate: Any,
        per: str,
        k: Any,
        side: str,
        factors: Any,
    ) -> None:
        self.estimator, self.side, self.keeps_a_rate = estimator, parse_side(side), k is None
        self.fewest = 3 if k is None else 1  # values in a sample that is judged
        kind, p = parse_rate(rate, per, side)
        self._factors, self._levels = factors, [(kind, p)] if k is None else []
        self.distance: Callable[[int], float]
        if k is None:
            self.distance = quantiles(factors, estimator, kind, p)
            return
        if rate is not RATE or kind != VALUE:
            raise UsageError("k fixes the threshold, so it keeps no rate: give k, or rate and per")
        if not (is_number(k) and 0 < k < math.inf):
            raise UsageError(f"k must be a positive number of scales, such as 3, not {k!r}")
        factor_at = scheme(factors, estimator)
        self.distance = lambda n: float(k) * factor_at(n)

    def advice(self, sizes: Callable[[], Iterable[int]]) -> Advice:
        least = max(self.fewest, 2)
        return advice(
            self._factors, self.estimator, lambda: (n for n in sizes() if n >= least), self._levels
        )


class Rule:
    """A threshold, as one call applies it to its data."""

    def __init__(self, threshold: Threshold, samples: Samples, resolution: Any) -> None:
        self.threshold, self._samples = threshold, samples
        self.step = parse_step(resolution, samples.data)
        self.doubts = Doubts("the rate" if threshold.keeps_a_rate else "the threshold")

    def reach(self, xp: Any, ordered: Array) -> tuple[Measured, Array]:
        """How far from the centre a value may lie, as an offset. NaN if the samples are too small.

        A rounded reading is beyond the threshold only if all of its step is.
        """
        n, threshold = ordered.shape[1], self.threshold
        found = measure(xp, ordered, threshold.estimator, self.step)
        if n < threshold.fewest:
            return found, found.raw * math.nan
        reach = threshold.distance(n) * found.raw
        if self.step:
            return found, reach + found.step / 2
        if n > 2:
            self.doubts.count_zero_scales(xp, found.raw, n)
        if threshold.keeps_a_rate:
            self.doubts.count_ties(xp, found.ordered)
        return found, reach

    def judge(self, rows: list[Array], judged: slice) -> tuple[Array, list[tuple[Array, Array]]]:
        """Which of the judged columns of `Samples.rows` are outliers, and the sorted groups."""
        xp, values = self._samples.data.xp, rows[0][:, judged]
        flags = xp.zeros(values.shape, dtype=bool)
        groups = self._samples.groups(rows)
        for k, (group, samples) in enumerate(groups):
            found, reach = self.reach(xp, samples)
            flags[group], groups[k] = (
                self._beyond(xp, values[group], found, reach),
                (group, found.ordered),
            )
        for gaps in rows[1:]:
            flags = flags if gaps is None else flags & ~gaps[:, judged]
        if not (groups and groups[0][0] is ALL) and self._samples.nan_policy == "propagate":
            self._notice_those_left_out(rows, groups)
        return flags, groups

    def _beyond(self, xp: Any, values: Array, found: Measured, reach: Array) -> Array:
        if not found.origin.tame and found.ordered.shape[1] >= 3:
            self.doubts.beside_infinity |= not xp.isfinite(found.raw).all()
        above = found.origin.offsets(xp, values) - found.centre[:, None]
        side = self.threshold.side
        distance = above if side == "high" else -above if side == "low" else xp.abs(above)
        return distance > reach[:, None]

    def _notice_those_left_out(self, rows: list[Array], groups: list[tuple[Array, Array]]) -> None:
        could_be_judged = sizes_without_gaps(*rows) >= 3
        for group, _ in groups:
            could_be_judged[group] = False
        self.doubts.beside_nan |= bool(could_be_judged.any())
