"""Where one call gets its factors and quantiles: the shipped tables, a run, or a simulation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from typing import TYPE_CHECKING, TypeAlias, TypeGuard, Union

import numpy as np
from numpy.typing import ArrayLike

from madgpu._arrays import is_number
from madgpu._errors import Lacking, UsageError, option, warn
from madgpu._estimators import SM, Estimator
from madgpu._estimators.functions import Function
from madgpu._parents.reading import normal, parse_parent
from madgpu._parents.table import Parent
from madgpu._tables.advice import Advice
from madgpu._tables.factors import scheme
from madgpu._tables.levels import SIDES, Level
from madgpu._tables.shipped_tails import corrected_quantiles, raw_quantiles
from madgpu._tables.tails import check_side, supported_quantile
from madgpu._theory.histograms import SCALE

if TYPE_CHECKING:  # the simulation is imported only by a call that needs it
    from madgpu._library.constants.ladder import Ladder
    from madgpu._results.results import Results

MOST_LADDERS = 64  # that are remembered, each for one estimator and parent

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
    _has_warned = False

    @abstractmethod
    def factors(self, sizes: Sequence[int]) -> list[float]:
        """Return the factor at each size. It is NaN at n = 1, unless the caller gave a number."""

    @abstractmethod
    def quantiles(self, level: Level, sizes: Sequence[int]) -> list[float]:
        """Return a quantile of the raw scale, or a cutoff in raw scales, at each size.

        A rate for both sides needs `is_symmetric`.
        """

    @property
    def is_symmetric(self) -> bool:
        """Whether one cutoff serves both sides."""
        return not self.parent or self.parent.is_symmetric

    def cutoffs(self, level: Level, sizes: Sequence[int]) -> ArrayLike:
        """Return the cutoffs in corrected scales."""
        if self.parent and level.side == "both" and not self.is_symmetric:
            raise UsageError(
                f"under the parent {self.parent.name}, each side has its own cutoff: pass "
                f"{option('side', 'low')} or {option('side', 'high')}. A two-sided rule gives "
                "each half of its rate"
            )
        self._has_warned = True  # a cutoff holds whether the factor is for the mean or the median
        return np.divide(self.quantiles(level, sizes), self.factors(sizes))

    def advice(self, sizes: Callable[[], Iterable[int]], levels: Sequence[Level] = ()) -> Advice:
        return Advice([self.estimator], sizes, levels, parent=self.parent)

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
            check_side(self.estimator, level.side, sizes)
        try:
            kind, p = level.under_normal()
            return raw_quantiles(self.estimator, kind, p, sizes)
        except Lacking as lacking:
            if self.estimator.is_users:
                raise Lacking(f"no shipped table has {self.estimator.name}") from None
            reason = "no shipped table has this rate" if level.needs_parent else lacking.problem
        try:
            return ladder_of(self.estimator, normal()).quantiles(level, sizes)
        except Lacking as lacking:
            raise Lacking(f"{reason}, and {lacking.problem}") from None

    def cutoffs(self, level: Level, sizes: Sequence[int]) -> ArrayLike:
        try:  # this needs no factor, which for thousands of sizes is far quicker
            return corrected_quantiles(self.estimator, *level.under_normal(), sizes)
        except Lacking:
            return super().cutoffs(level, sizes)


class OnTheSpot(Source):
    _is_unsettled = False

    def __init__(self, estimator: Estimator, parent: Parent, is_asymptotic: bool) -> None:
        self.estimator, self.parent, self._is_asymptotic = estimator, parent, is_asymptotic
        self._ladder = ladder_of(estimator, parent)

    def factors(self, sizes: Sequence[int]) -> list[float]:
        if self._is_asymptotic:
            return [1 / self._ladder.limit if n > 1 else math.nan for n in sizes]
        self._warn_if_unsettled(sizes)
        factors = []
        for n in sizes:
            factor, is_median = self._ladder.factor(n)
            factors.append(factor)
            if is_median:
                self._warn_of_median(n)
        return factors

    def quantiles(self, level: Level, sizes: Sequence[int]) -> list[float]:
        self._warn_if_unsettled(sizes, [level])
        return self._ladder.quantiles(level, sizes)

    def _warn_if_unsettled(self, sizes: Sequence[int], levels: Sequence[Level] = ()) -> None:
        assert self.parent
        if not self._is_unsettled and not self._ladder.is_sure_at(n := max(sizes, default=1)):
            self._is_unsettled = True
            remedy = self.advice(lambda: (each for each in sizes if each > 1), levels).remedy()
            warn(
                f"under the parent {self.parent.name}, {self.estimator.name} nears its limit "
                f"unusually slowly, so results at n = {n:,} are rough, intervals above all{remedy}"
            )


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
        if not (self.parent or level.needs_parent):
            check_side(self.estimator, level.side, sizes)
        for n in sizes:
            if (level, n) not in self._known:
                self._known[level, n] = self._quantile(level, n)
        return [self._known[level, n] for n in sizes]

    @property
    def is_symmetric(self) -> bool:
        if self.parent and isinstance(function := self.estimator, Function):
            is_even = function.code is not None and function.is_unchanged_by(np.negative, 20)
            return self.parent.is_symmetric and is_even
        return super().is_symmetric

    def cutoffs(self, level: Level, sizes: Sequence[int]) -> ArrayLike:
        if self.parent:
            return super().cutoffs(level, sizes)
        raw = self.quantiles(level, sizes)
        return np.divide(raw, [self._results._factor(n, self.estimator) for n in sizes])

    def advice(self, sizes: Callable[[], Iterable[int]], levels: Sequence[Level] = ()) -> Advice:
        run = partial(self._results._run_for, self.estimator)
        return Advice([self.estimator], sizes, levels, run, parent=self.parent)

    def _quantile(self, level: Level, n: int) -> float:
        histograms = partial(self._results._histograms, n, self.estimator)
        if not self.parent or level.kind == SCALE:
            return supported_quantile(histograms(), *level.under_normal())
        sides = [k for k, side in enumerate(SIDES) if level.side in (side, "both")]
        cutoffs = [supported_quantile(histograms(k), *level.on(SIDES[k])[:2]) for k in sides]
        return math.sqrt(cutoffs[0] * cutoffs[1]) if len(cutoffs) > 1 else cutoffs[0]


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


@lru_cache(maxsize=MOST_LADDERS)
def ladder_of(estimator: Estimator, parent: Parent) -> "Ladder":
    from madgpu._library.constants.ladder import Ladder

    return Ladder(estimator, parent, partial(ladder_of, SM, parent))
