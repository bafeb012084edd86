"""How far from its sample's median a value may lie, and which values lie further."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from madgpu._arrays import Array, is_number
from madgpu._errors import UsageError, warn
from madgpu._estimators import Estimator
from madgpu._estimators.functions import Function
from madgpu._estimators.sorting import Rows
from madgpu._library.diagnostics import Diagnostics
from madgpu._library.measure import BySize, Measured, measure
from madgpu._library.rounding import parse_step
from madgpu._library.slices import Gappy, Samples, sizes_without_gaps
from madgpu._tables.advice import Advice
from madgpu._tables.factors import Factors, advice, scheme
from madgpu._tables.levels import parse_rate, parse_side
from madgpu._tables.tails import check_side, quantiles
from madgpu._theory.histograms import VALUE


class _Default(float):
    """A rate that the caller did not choose."""


RATE: float = _Default(0.0027)


class Threshold:
    """The cutoff in raw scales for each sample size, from a rate or from a fixed k."""

    def __init__(
        self,
        estimator: Estimator,
        rate: float,
        per: str,
        k: float | None,
        side: str,
        factors: Factors,
    ) -> None:
        self.estimator, self.side = estimator, parse_side(side)
        self.fewest = 3 if k is None else 1  # values in a sample that is judged
        kind, p = parse_rate(rate, per, side)
        self.rate = None if k is not None else p if self.side == "both" else p / 2
        self._factors, self._levels = factors, [(kind, p)] if k is None else []
        if k is None:
            quantile_at = quantiles(factors, estimator, kind, p)

            def distances(sizes: list[int]) -> list[float]:
                check_side(estimator, side, sizes)
                return quantile_at(sizes)

            self.distance = BySize(distances, self.fewest)
            return
        if rate is not RATE or kind != VALUE:
            raise UsageError("k fixes the threshold, so it keeps no rate: give k, or rate and per")
        if not (is_number(k) and 0 < k < math.inf):
            raise UsageError(f"k must be a positive number of scales, such as 3, not {k!r}")
        factor_at = scheme(factors, estimator)
        self.distance = BySize(lambda sizes: [float(k) * factor_at(n) for n in sizes], self.fewest)

    def warn_of_order(self, n: int) -> None:
        """Warn if a function of the order keeps no rate for one place in a window of n values."""
        function = self.estimator
        if not (self.rate and isinstance(function, Function) and n >= self.fewest):
            return
        if not function.is_unchanged_by(np.sort, n):
            warn(
                f"the function {function.name} depends on the order of the values, so the rate "
                "does not hold: it is an average over all places in a sample, while a window "
                "judges one. Pass a cutoff as `k`, or use a function that ignores the order"
            )

    def advice(self, sizes: Callable[[], Iterable[int]]) -> Advice:
        least = max(self.fewest, 2)
        return advice(
            self._factors, self.estimator, lambda: (n for n in sizes() if n >= least), self._levels
        )


class Rule:
    """A threshold, as one call applies it to its data."""

    def __init__(self, threshold: Threshold, samples: Samples, resolution: object) -> None:
        self.threshold, self._samples = threshold, samples
        self.step = parse_step(resolution, samples.data)
        promise = "the rate" if threshold.rate else "the threshold"
        self.diagnostics = Diagnostics(samples.data, self.step, promise, threshold.rate)

    def measure(self, rows: Rows) -> Measured:
        found = measure(rows, self.threshold.estimator, self.step)
        if rows.n >= 3:
            self.diagnostics.count_ties(rows)
        return found

    def reach(self, found: Measured) -> Array:
        """Return how far from its centre a value may lie, as an offset. Small samples get NaN.

        A rounded reading is beyond the threshold only if all of its step is.
        """
        reach: Array = self.threshold.distance(found.n) * found.raw
        if found.step is not None:
            return reach + found.step / 2
        self.diagnostics.count_zero_scales(found.raw, found.n, fewest=3)
        return reach

    def beyond(self, values: Array, found: Measured) -> Array:
        """Return which values are outliers. Each row of values belongs to one measured sample."""
        xp, side = self._samples.data.xp, self.threshold.side
        if not found.origin.tame:
            self.diagnostics.beside_infinity |= bool(
                (~xp.isfinite(found.raw) & (found.n >= 3)).any()
            )
        above = found.origin.offsets(xp, values) - found.centre[:, None]
        distance = above if side == "high" else -above if side == "low" else xp.abs(above)
        return distance > self.reach(found)[:, None]

    def judge(self, samples: Gappy) -> Array:
        """Return which values of some samples are outliers."""
        flags = self._samples.data.xp.zeros(samples.values.shape, dtype=bool)
        groups = self._samples.groups(samples)
        for group, rows in groups:
            flags[group] = self.beyond(samples.values[group], self.measure(rows))
        flags = outside([samples.absent, samples.missing], flags)
        self.diagnostics.count_flags(flags, sum(rows.values.size for _, rows in groups))

        if sum(len(rows) for _, rows in groups) < len(flags):
            # A sample that is in no group is empty, or has a NaN that propagates.
            is_spoiled = sizes_without_gaps(samples) >= 3
            for group, _ in groups:
                is_spoiled[group] = False
            self.diagnostics.beside_nan |= bool(is_spoiled.any())
        return flags


def outside(gaps: Iterable[Array | None], flags: Array) -> Array:
    """Clear the flags at gaps, because a gap is never an outlier."""
    for each in gaps:
        flags = flags if each is None else flags & ~each
    return flags
