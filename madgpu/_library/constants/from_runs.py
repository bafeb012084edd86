"""Constants from the results of a run, which the caller passed as `factors`."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from madgpu._errors import UsageError
from madgpu._estimators import Estimator
from madgpu._estimators.functions import Function
from madgpu._library.constants.base import SURE_SIZE, Source, UnderParent
from madgpu._parents.table import Parent
from madgpu._results.lookup import Lookup
from madgpu._results.results import Results, lookup_in
from madgpu._results.tallies import Tallies
from madgpu._simulation.on_the_spot import COARSE_TABLE, LEVEL_LEEWAY
from madgpu._tables.levels import SIDES, Level
from madgpu._tables.runs import Run
from madgpu._tables.tails import refuse_unlike_sides, warn_of_unchecked_sides
from madgpu._theory.bins import SCALE

SIDES_APART = 5  # the standard errors by which the tallies of two sides must differ to count


def source_in(results: Results, estimator: Estimator, named_parent: Parent | None) -> Source:
    lookup = lookup_in(results)
    sampled = lookup.sampling.distribution
    if named_parent and not (
        lookup.sampling.is_of(named_parent) if sampled else named_parent.is_normal
    ):
        raise UsageError(
            f"these results are for the parent {results.parent or 'norm'}, not {named_parent}: "
            "leave out `parent`, or `factors`"
        )
    if sampled:
        return FromParentRun(estimator, lookup, sampled)
    return FromNormalRun(estimator, lookup, named_parent)


class FromRun(Source):
    _lookup: Lookup
    _known: dict[tuple[Level, int], float]

    def factors(self, sizes: Sequence[int]) -> list[float]:
        return [self._factor(n) if n > 1 else math.nan for n in sizes]

    def quantiles(self, level: Level, sizes: Sequence[int]) -> list[float]:
        for n in sizes:
            if (level, n) not in self._known:
                self._known[level, n] = self._quantile(level, n)
        return [self._known[level, n] for n in sizes]

    def _factor(self, n: int) -> float:
        return float(self._lookup.estimate(n, self.estimator).factor)

    def _quantile(self, level: Level, n: int) -> float:
        tallies, k = self._lookup.tallies(n, self.estimator)
        return tallies.quantile(k, level).value

    def _run_to_extend(self) -> Run:
        return self._lookup.run_for(self.estimator)


class FromNormalRun(FromRun):
    gives_normal_sigma = True

    def __init__(self, estimator: Estimator, lookup: Lookup, named_parent: Parent | None) -> None:
        self.estimator, self.named_parent = estimator, named_parent
        self._lookup, self._known = lookup, {}

    def cutoffs(self, level: Level, sizes: Sequence[int]) -> ArrayLike:
        raw = self.quantiles(level, sizes)
        return np.divide(raw, [self._lookup.factor(n, self.estimator) for n in sizes])

    def _quantile(self, level: Level, n: int) -> float:
        if level.side == "both" or level.needs_each_side:
            return super()._quantile(level, n)
        # One side's rate is taken to be half of that of both.
        refuse_unlike_sides(self.estimator, [n])
        value = super()._quantile(level, n)
        if not self._known:
            warn_of_unchecked_sides(self.estimator)
        return value


class FromParentRun(FromRun, UnderParent):
    def __init__(self, estimator: Estimator, lookup: Lookup, parent: Parent) -> None:
        super().__init__(estimator, parent)
        self._lookup, self._known = lookup, {}
        self.gives_normal_sigma = parent.is_normal
        self.is_symmetric = parent.is_symmetric and not estimator.is_users

    def are_sides_alike(self, level: Level, n: int) -> bool:
        if not (self.parent.is_symmetric and isinstance(function := self.estimator, Function)):
            return self.is_symmetric
        tallies, k = self._lookup.tallies(n, function)
        if function.code:
            return function.is_unchanged_by(np.negative, n)
        low, high = (tallies.quantile(k, level.on(side)) for side in SIDES)  # of a name alone
        return abs(low.value - high.value) <= SIDES_APART * math.hypot(low.se, high.se)

    def one_side(self, level: Level, side: str, sizes: Sequence[int]) -> list[float]:
        levels = [level if self.are_sides_alike(level, n) else level.on(side) for n in sizes]
        return [self.quantiles(each, [n])[0] for each, n in zip(levels, sizes, strict=True)]

    def _factor(self, n: int) -> float:
        if self._lookup.estimate(n, self.estimator).method == "median":
            self._warn_of_median(n)
        return super()._factor(n)

    def _quantile(self, level: Level, n: int) -> float:
        value = super()._quantile(level, n)
        is_of_large_scale = level.kind == SCALE and n > SURE_SIZE
        if is_of_large_scale and self._is_table_coarse(
            *self._lookup.tallies(n, self.estimator), level
        ):
            self._warn_of_doubt(COARSE_TABLE, n, [level])
        return value

    def _is_table_coarse(self, tallies: Tallies, k: int, level: Level) -> bool:
        """Tell whether the table's error moves an end of an interval by more than its leeway."""
        if not (error := tallies.table_error(self.estimator)):
            return False
        inwards = LEVEL_LEEWAY * (level.p if level.p < 0.5 else level.p - 1)
        end, inner = (tallies.quantile(k, Level(SCALE, level.p + each)) for each in (0, inwards))
        return error > abs(inner.value / end.value - 1)
