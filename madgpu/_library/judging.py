"""How far from its sample's median a value may lie, and which values lie further."""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache, partial

import numpy as np

from madgpu._arrays import NUMPY, Array, is_number
from madgpu._errors import UsageError, warn
from madgpu._estimators import Named, parse_estimator
from madgpu._estimators.functions import Function
from madgpu._library import compiled
from madgpu._library.constants.by_size import BySize
from madgpu._library.constants.sources import Factors, source_of
from madgpu._library.diagnostics.diagnostics import Diagnostics
from madgpu._library.diagnostics.models import NORMAL_MODEL, model_of
from madgpu._library.diagnostics.ties import probed_with_gaps
from madgpu._library.measure import Measured, measure, measure_with_gaps
from madgpu._library.rounding import parse_step
from madgpu._library.slices import ALL, Gappy, Samples, sizes_without_gaps
from madgpu._sorting.sorting import Rows
from madgpu._tables.advice import Advice
from madgpu._tables.levels import SIDES, parse_rate
from madgpu._theory.bins import NEW, VALUE


class _Default(float):
    """A rate that the caller did not choose."""


RATE: float = _Default(0.0027)
_cached_rate = lru_cache(parse_rate)


class Threshold:
    """Each side's cutoff in raw scales for each sample size, from a rate or from a fixed k."""

    def __init__(
        self,
        estimator: Named,
        rate: float,
        per: str,
        k: float | None,
        side: str,
        factors: Factors,
        parent: object,
    ) -> None:
        can_be_cached = isinstance(rate, float) and type(per) is str and type(side) is str
        level = (_cached_rate if can_be_cached else parse_rate)(rate, per, side)
        self.estimator, self.side = parse_estimator(estimator).runnable(), level.side
        self.source = source = source_of(self.estimator, factors, parent, for_tails=k is None)
        self.is_for_new_values = level.kind == NEW
        self.fewest = 3 if k is None else 1  # values in a sample that is judged
        self.rate = level.p if k is None else None
        self._levels = [level] if k is None else []
        self.model = model_of(source, level) if k is None else NORMAL_MODEL
        if k is None:
            lookups = [partial(source.quantiles, level)]
            if level.side == "both" and not source.is_symmetric:
                lookups = [partial(source.one_side, level, each) for each in SIDES]
            self.distances = [BySize(each, self.fewest) for each in lookups]
            return
        if rate is not RATE or level.kind != VALUE:
            raise UsageError("k fixes the threshold, so it keeps no rate: give k, or rate and per")
        if not (is_number(k) and 0 < k < math.inf):
            raise UsageError(f"k must be a positive number of scales, such as 3, not {k!r}")
        times = float(k)
        self.distances = [BySize(lambda sizes: [times * c for c in source.factors(sizes)], 1)]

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
        return self.source.advice(lambda: (n for n in sizes() if n >= least), self._levels)


class Rule:
    """A threshold, as one call applies it to its data."""

    def __init__(self, threshold: Threshold, samples: Samples, resolution: object) -> None:
        self.threshold, self._samples = threshold, samples
        self.step = parse_step(resolution, samples.data)
        promise = "the rate" if threshold.rate else "the threshold"
        source = threshold.source
        self.diagnostics = Diagnostics(
            samples.data, self.step, promise, threshold.rate, threshold.model
        )
        self._bias = source.rounding_bias() if self.step and threshold.rate else None

    def measure(self, rows: Rows) -> Measured:
        measured = measure(rows, self.threshold.estimator, self.step)
        if rows.n >= 3:
            self.diagnostics.count_ties(rows)
        return measured

    def measure_with_gaps(self, samples: Gappy) -> Measured | None:
        """Do what `measure` does for samples of any sizes, or return None if that is not quick."""
        xp, policy = self._samples.data.xp, self._samples.nan_policy
        if self.step or xp is not NUMPY or samples.values.size < compiled.FEWEST_FLAGGED:
            return None
        measured = measure_with_gaps(xp, samples, self.threshold.estimator, policy)
        if measured is None:
            return None
        if measured.sizes_seen == [samples.values.shape[1]]:
            groups, one_in = [Rows(xp, samples.values)], 1
        elif self.threshold.model.minds_any_tie:  # which needs whole samples, by their size
            return None
        else:
            some, one_in = probed_with_gaps(samples)
            groups = [rows for _, rows in self._samples.groups(some)]
        for rows in groups:
            if rows.n >= 3:
                self.diagnostics.count_ties(rows, None, one_in)
        return measured

    def reaches(self, measured: Measured) -> tuple[Array, Array]:
        """Return how far below its centre a value may lie, as an offset, and how far above.

        Small samples get NaN, and a side that is not judged gets infinity.
        """
        reaches, side = self._of_judged_sides(measured), self.threshold.side
        down = reaches[0] + math.inf if side == "high" else reaches[0]
        up = reaches[-1] + math.inf if side == "low" else reaches[-1]
        return down, up

    def _of_judged_sides(self, measured: Measured) -> list[Array]:
        """Return one reach, or each side's own. A rounded reading's whole step must be beyond."""
        if measured.step is None:
            self.diagnostics.count_zero_scales(measured.raw, measured.n, fewest=3)
            return [
                each(measured.n, measured.sizes_seen) * measured.raw
                for each in self.threshold.distances
            ]
        raw = measured.raw
        if self._bias:  # take the largest scale that rounding could have turned into this one
            xp, typical = self._samples.data.xp, self.threshold.source.typical_scales
            unit = BySize(typical, self.threshold.fewest)(measured.n) * measured.step
            raw = xp.maximum(raw, unit * self._bias.largest_true(xp, raw / unit))
        return [each(measured.n) * raw + measured.step / 2 for each in self.threshold.distances]

    def beyond(self, values: Array, measured: Measured) -> Array:
        """Return which values are outliers. Each row of values belongs to one measured sample."""
        xp = self._samples.data.xp
        can_be_infinite = not measured.origin.cannot_overflow
        if can_be_infinite and (~xp.isfinite(measured.raw) & (measured.n >= 3)).any():
            self.diagnostics.beside_infinity = True
        down, up = self.reaches(measured)
        flags = compiled.flags(values, measured.origin, measured.centre, [down, up])
        if flags is not None:
            return flags
        above = measured.origin.offsets(xp, values) - measured.centre[:, None]
        if down is up:
            return xp.greater(xp.abs(above), up[:, None])
        return xp.logical_or(above < -down[:, None], above > up[:, None])

    def judge(self, samples: Gappy) -> Array:
        """Return which values of some samples are outliers."""
        xp, count = self._samples.data.xp, len(samples.values)
        if measured := self.measure_with_gaps(samples):
            flags, sizes = self.beyond(samples.values, measured), measured.n
        else:
            flags, sizes = self._judge_by_size(samples)
        if isinstance(sizes, int) and sizes == samples.values.shape[1]:  # there is no gap
            self.diagnostics.count_flags(flags, flags.size)
            return flags
        flags = outside([samples.masked, samples.null], flags)
        sizes = xp.full(count, sizes) if isinstance(sizes, int) else sizes
        self.diagnostics.count_flags(flags, int(sizes.sum()))

        # A sample of size 0 is empty, or has a NaN that propagates.
        has_empty = xp.count_nonzero(sizes) < count
        if has_empty and ((sizes == 0) & (sizes_without_gaps(samples) >= 3)).any():
            self.diagnostics.beside_nan = True
        return flags

    def _judge_by_size(self, samples: Gappy) -> tuple[Array, int | Array]:
        """Return the flags, and the size of each sample."""
        xp, groups = self._samples.data.xp, self._samples.groups(samples)
        if groups and groups[0][0] is ALL:  # no sample has a gap
            return self.beyond(samples.values, self.measure(groups[0][1])), groups[0][1].n
        flags = xp.zeros(samples.values.shape, dtype=bool)
        sizes = xp.zeros(len(flags), dtype=np.int64)
        for group, rows in groups:
            flags[group], sizes[group] = (
                self.beyond(samples.values[group], self.measure(rows)),
                rows.n,
            )
        return flags, sizes


def outside(gaps: Iterable[Array | None], flags: Array) -> Array:
    """Clear the flags at gaps, because a gap is never an outlier."""
    for each in gaps:
        flags = flags if each is None else flags & ~each
    return flags
