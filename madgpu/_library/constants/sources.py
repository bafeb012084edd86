"""Where one call gets its factors and quantiles: the shipped tables, a run, or a simulation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache, partial
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias, TypeGuard, Union

import numpy as np
from numpy.typing import ArrayLike

from madgpu._arrays import is_number
from madgpu._errors import Lacking, UsageError, option, warn
from madgpu._estimators import SM, Estimator
from madgpu._estimators.functions import Function
from madgpu._parents.reading import normal, parse_parent
from madgpu._parents.table import Parent
from madgpu._tables import exact_tails
from madgpu._tables.advice import Advice
from madgpu._tables.factors import scheme
from madgpu._tables.levels import SIDES, Level
from madgpu._tables.shipped_tails import corrected_quantiles, raw_quantiles
from madgpu._tables.tails import refuse_unlike_sides, warn_of_unchecked_sides
from madgpu._theory.histograms import SCALE

if TYPE_CHECKING:  # the simulation is imported only by a call that needs it
    from madgpu._library.constants.calibration import Calibration
    from madgpu._library.constants.rounding_bias import Bias
    from madgpu._results.results import Results
    from madgpu._simulation.on_the_spot import Doubt, Found

SURE_SIZE = 1000  # up to which any figure can be simulated at the size itself
SIDES_APART = 5  # the standard errors by which the tallies of two sides must differ to count

Tails: TypeAlias = Union[str, "Results"]
Factors: TypeAlias = Union[str, float, "Results"]


def is_a_run(factors: object) -> TypeGuard["Results"]:
    return hasattr(factors, "_histograms")


def source_of(
    estimator: Estimator, factors: object, parent: object, for_tails: bool = False
) -> "Source":
    """Read a call's `factors` and `parent`. A source `for_tails` must have quantiles too."""
    chosen = None if parent is None else parse_parent(parent)
    if isinstance(factors, str) and factors == "madgpu" and not estimator.is_users:  # most calls
        if chosen is None or chosen.is_normal:
            return _default_source(estimator)
        return OnTheSpot(estimator, chosen, is_asymptotic=False)
    if is_a_run(factors):
        return FromRun(estimator, factors, chosen)
    name = factors.strip().lower() if isinstance(factors, str) else None
    if for_tails and name != "madgpu":
        raise UsageError(
            "here factors must be 'madgpu' or the results of a run with distribution=True, not "
            f"{factors!r}"
        )
    if chosen is None or is_number(factors) or chosen.is_normal:
        return Shipped(estimator, factors)
    if name not in ("madgpu", "asymptotic"):
        raise UsageError(
            f"the factors {factors!r} are not for the parent {chosen.name}: leave out `factors`"
        )
    if estimator.is_users:
        return NeedsRun(estimator, chosen)
    return OnTheSpot(estimator, chosen, is_asymptotic=name == "asymptotic")


class Source(ABC):
    estimator: Estimator
    parent: Parent | None = None
    gives_normal_sigma = False  # then the factors relate a rounding step to the data's spread
    _has_warned = _has_doubted = False

    @abstractmethod
    def factors(self, sizes: Sequence[int]) -> list[float]:
        """Return the factor at each size. It is NaN at n = 1, unless the caller gave a number."""

    @abstractmethod
    def quantiles(self, level: Level, sizes: Sequence[int]) -> list[float]:
        """Return a quantile of the raw scale, or a cutoff in raw scales, at each size.

        A rate for both sides needs them to be alike.
        """

    @property
    def is_symmetric(self) -> bool:
        """Whether one cutoff is known to serve both sides, at every size."""
        return not self.parent or self.parent.is_symmetric

    def are_sides_alike(self, level: Level, n: int) -> bool:
        """Tell whether one cutoff serves both sides at this level and size."""
        return self.is_symmetric

    def one_side(self, level: Level, side: str, sizes: Sequence[int]) -> list[float]:
        """Return one side's cutoffs in raw scales, for a rate that is for both sides."""
        return self.quantiles(level.on(side), sizes)

    def cutoffs(self, level: Level, sizes: Sequence[int]) -> ArrayLike:
        """Return the cutoffs in corrected scales."""
        if level.side == "both" and not all(self.are_sides_alike(level, n) for n in sizes):
            assert self.parent
            raise UsageError(
                f"under the parent {self.parent.name}, each side has its own cutoff: pass "
                f"{option('side', 'low')} or {option('side', 'high')}. A two-sided rule gives "
                "each half of its rate"
            )
        self._has_warned = True  # a cutoff holds whether the factor is for the mean or the median
        return np.divide(self.quantiles(level, sizes), self.factors(sizes))

    def is_exact(self, level: Level) -> bool:
        """Tell whether its values at this level come from a quadrature, and not a simulation."""
        return False

    def typical_scales(self, sizes: Sequence[int]) -> list[float]:
        """Return about how large the raw scale is at each size, for σ = 1."""
        self._has_warned = True  # this serves whether the factor is for the mean or the median
        return [1 / factor for factor in self.factors(sizes)]

    def rounding_bias(self) -> "Bias | None":
        """Return the bias that a scale keeps in spite of `resolution`, or None for the normal."""
        if not self.parent or self.parent.is_normal:
            return None
        from madgpu._library.constants.rounding_bias import bias_of  # this imports the simulation

        return bias_of(self.estimator, self.parent)

    def advice(self, sizes: Callable[[], Iterable[int]], levels: Sequence[Level] = ()) -> Advice:
        return Advice([self.estimator], sizes, levels, parent=self.parent)

    def _warn_of_doubt(
        self, doubt: "Doubt", n: int, sizes: Sequence[int], levels: Sequence[Level]
    ) -> None:
        assert self.parent
        if self._has_doubted:
            return
        self._has_doubted = True
        advice = self.advice(lambda: (each for each in sizes if each > 1), levels)
        remedy = "use a less extreme level, or another estimator"
        if doubt.can_a_run_help and advice.can_serve():
            remedy = advice.remedy().removeprefix(": ")
        elif n > SURE_SIZE:
            remedy = f"take samples of at most {SURE_SIZE:,} values, or else {remedy}"
        warn(
            f"under the parent {self.parent.name}, the results of {self.estimator.name} at "
            f"n = {n:,} are rough, because {doubt.reason}: {remedy}"
        )

    def _warn_of_median(self, n: int) -> None:
        assert self.parent
        if not self._has_warned:
            self._has_warned = True
            warn(
                f"under the parent {self.parent.name}, {self.estimator.name} has no finite "
                f"variance at n = {n}, so its factor makes the median estimate right, and not the "
                "mean: combine such estimates by their median"
            )


class Shipped(Source):
    """The normal's tables. What they lack for a built-in estimator is simulated on the spot."""

    def __init__(self, estimator: Estimator, factors: object) -> None:
        self.estimator, self._factor = estimator, scheme(factors, estimator)
        self.gives_normal_sigma = not is_number(factors)

    def factors(self, sizes: Sequence[int]) -> list[float]:
        return list(map(self._factor, sizes))

    def quantiles(self, level: Level, sizes: Sequence[int]) -> list[float]:
        if level.side != "both" and not level.needs_parent:
            refuse_unlike_sides(self.estimator, sizes)
        try:
            kind, p = level.under_normal()
            return raw_quantiles(self.estimator, kind, p, sizes)
        except Lacking as lacking:
            if self.estimator.is_users:
                raise Lacking(f"no shipped table has {self.estimator.name}") from None
            reason = "no shipped table has this rate" if level.needs_parent else lacking.problem
        try:
            return OnTheSpot(self.estimator, normal(), False).quantiles(level, sizes)
        except Lacking as lacking:
            raise Lacking(f"{reason}, and {lacking.problem}") from None

    def is_exact(self, level: Level) -> bool:
        is_tabulated = self.estimator == SM and not level.needs_parent
        return is_tabulated and exact_tails.serves(*level.under_normal())

    def cutoffs(self, level: Level, sizes: Sequence[int]) -> ArrayLike:
        try:  # this needs no factor, which for thousands of sizes is far quicker
            return corrected_quantiles(self.estimator, *level.under_normal(), sizes)
        except Lacking:
            return super().cutoffs(level, sizes)


class OnTheSpot(Source):
    """A built-in estimator under a parent, which is simulated as far as a call needs."""

    def __init__(self, estimator: Estimator, parent: Parent, is_asymptotic: bool) -> None:
        self.estimator, self.parent, self._is_asymptotic = estimator, parent, is_asymptotic
        self._calibration: Calibration = _calibrations().calibration_of(estimator, parent)

    def factors(self, sizes: Sequence[int]) -> list[float]:
        if self._is_asymptotic:
            return [1 / self._calibration.sampler.limit if n > 1 else math.nan for n in sizes]
        return [self.simulated_factor(n, sizes).value if n > 1 else math.nan for n in sizes]

    def typical_scales(self, sizes: Sequence[int]) -> list[float]:
        return [self._calibration.sampler.limit] * len(sizes)

    def simulated_factor(self, n: int, sizes: Sequence[int]) -> "Found":
        """Return the factor at one of a call's sizes, with its error and its meaning."""
        found = self._calibration.factors.at(n)
        if found.doubt:
            self._warn_of_doubt(found.doubt, n, sizes, [])
        if found.is_median:
            self._warn_of_median(n)
        return found

    def quantiles(self, level: Level, sizes: Sequence[int]) -> list[float]:
        return self._at_level(level, level, sizes)

    def one_side(self, level: Level, side: str, sizes: Sequence[int]) -> list[float]:
        return self._at_level(level.on(side), level, sizes)

    def _at_level(self, level: Level, asked: Level, sizes: Sequence[int]) -> list[float]:
        """Return the values at a level that is all or a part of the one that was asked for."""
        ladder, values = self._calibration.ladder(level), []
        if not all(map(ladder.at.knows, sizes)):
            levels = [level] if level == asked else [asked.on(side) for side in SIDES]
            self._calibration.check_budget(levels, sizes)
        for n in sizes:
            found = ladder.at(n)
            values.append(found.value)
            if found.doubt:
                self._warn_of_doubt(found.doubt, n, sizes, [asked])
        return values


class FromRun(Source):
    def __init__(self, estimator: Estimator, results: "Results", parent: Parent | None) -> None:
        self.estimator, self.parent, self._results = estimator, results._parent, results
        self.gives_normal_sigma = not self.parent or self.parent.is_normal
        self._known: dict[tuple[Level, int], float] = {}
        if parent and parent != (self.parent or normal()):
            raise UsageError(
                f"these results are for the parent {results.parent or 'norm'}, not {parent.name}: "
                "leave out `parent`, or `factors`"
            )

    def factors(self, sizes: Sequence[int]) -> list[float]:
        rows = {n: self._results._estimate(n, self.estimator) for n in sizes if n > 1}
        for n, row in rows.items():
            if row.method == "median":
                self._warn_of_median(n)
        return [float(rows[n].factor) if n > 1 else math.nan for n in sizes]

    def quantiles(self, level: Level, sizes: Sequence[int]) -> list[float]:
        for n in sizes:
            if (level, n) not in self._known:
                self._known[level, n] = self._quantile(level, n)
        return [self._known[level, n] for n in sizes]

    @property
    def is_symmetric(self) -> bool:
        return super().is_symmetric and not (self.parent and self.estimator.is_users)

    def are_sides_alike(self, level: Level, n: int) -> bool:
        if self.is_symmetric or not (self.parent and self.parent.is_symmetric):
            return self.is_symmetric
        tallies, k = self._results._tallies_of(n, function := self.estimator)
        if isinstance(function, Function) and function.code:
            return function.is_unchanged_by(np.negative, n)
        low, high = (tallies.quantile(k, level.on(side)) for side in SIDES)  # of a name alone
        return abs(low.value - high.value) <= SIDES_APART * math.hypot(low.se, high.se)

    def one_side(self, level: Level, side: str, sizes: Sequence[int]) -> list[float]:
        levels = [level if self.are_sides_alike(level, n) else level.on(side) for n in sizes]
        return [self.quantiles(each, [n])[0] for each, n in zip(levels, sizes, strict=True)]

    def cutoffs(self, level: Level, sizes: Sequence[int]) -> ArrayLike:
        if self.parent:
            return super().cutoffs(level, sizes)
        raw = self.quantiles(level, sizes)
        return np.divide(raw, [self._results._factor(n, self.estimator) for n in sizes])

    def advice(self, sizes: Callable[[], Iterable[int]], levels: Sequence[Level] = ()) -> Advice:
        run = partial(self._results._run_for, self.estimator)
        return Advice([self.estimator], sizes, levels, run, parent=self.parent)

    def _quantile(self, level: Level, n: int) -> float:
        is_half_of_both = not (self.parent or level.needs_parent or level.side == "both")
        if is_half_of_both:
            refuse_unlike_sides(self.estimator, [n])
        tallies, k = self._results._tallies_of(n, self.estimator)
        value = tallies.quantile(k, level).value
        if is_half_of_both and not self._known:
            warn_of_unchecked_sides(self.estimator)
        if level.kind == SCALE and n > SURE_SIZE and (error := tallies.table_error(self.estimator)):
            from madgpu._simulation.on_the_spot import COARSE_TABLE, LEVEL_LEEWAY

            inner = level.p + LEVEL_LEEWAY * (level.p if level.p < 0.5 else level.p - 1)
            if error > abs(tallies.quantile(k, Level(SCALE, inner)).value / value - 1):
                self._warn_of_doubt(COARSE_TABLE, n, [n], [level])
        return value


class NeedsRun(Source):
    """A user's function under a parent, which is never simulated on the spot."""

    def __init__(self, estimator: Estimator, parent: Parent) -> None:
        self.estimator, self.parent = estimator, parent
        self._lacking = Lacking(f"{estimator.name} needs a run under {parent.name}")

    def factors(self, sizes: Sequence[int]) -> list[float]:
        if max(sizes, default=1) > 1:
            raise self._lacking
        return [math.nan] * len(sizes)

    def quantiles(self, level: Level, sizes: Sequence[int]) -> list[float]:
        raise self._lacking


@lru_cache
def _default_source(estimator: Estimator) -> Shipped:
    """Return the shipped tables of a built-in estimator, which every call can share."""
    return Shipped(estimator, "madgpu")


@cache
def _calibrations() -> ModuleType:
    """Import the simulation, which a call that finds its constants in a table never needs."""
    return import_module("madgpu._library.constants.calibration")
