"""What a call needs from the source of its factors and quantiles."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from madgpu._errors import UsageError, option, warn
from madgpu._estimators import Estimator
from madgpu._parents.table import Parent
from madgpu._tables.advice import Advice
from madgpu._tables.levels import Level
from madgpu._tables.runs import NORMAL_RUNS, Run, Runs, RunsUnder

if TYPE_CHECKING:  # the simulation is imported only by a call that needs it
    from madgpu._library.constants.rounding_bias import Bias
    from madgpu._simulation.on_the_spot import Doubt

SURE_SIZE = 1000  # up to which any figure can be simulated at the size itself


class Source(ABC):
    """The constants of one estimator. Unless a subclass says otherwise, they are the normal's."""

    estimator: Estimator
    runs: Runs = NORMAL_RUNS  # that can provide what it lacks
    named_parent: Parent | None = None  # the caller's or the run's, even if it is the normal
    gives_normal_sigma = False  # then the factors relate a rounding step to the data's spread
    is_symmetric = True  # then one cutoff is known to serve both sides, at every size

    @abstractmethod
    def factors(self, sizes: Sequence[int]) -> list[float]:
        """Return the factor at each size. It is NaN at n = 1, unless the caller gave a number."""

    @abstractmethod
    def quantiles(self, level: Level, sizes: Sequence[int]) -> list[float]:
        """Return a quantile of the raw scale, or a cutoff in raw scales, at each size.

        A rate for both sides needs them to be alike.
        """

    def one_side(self, level: Level, side: str, sizes: Sequence[int]) -> list[float]:
        """Return one side's cutoffs in raw scales, for a rate that is for both sides."""
        return self.quantiles(level.on(side), sizes)

    def cutoffs(self, level: Level, sizes: Sequence[int]) -> ArrayLike:
        """Return the cutoffs in corrected scales."""
        return np.divide(self.quantiles(level, sizes), self.factors(sizes))

    def is_exact(self, level: Level) -> bool:
        """Tell whether its values at this level come from a quadrature, and not a simulation."""
        return False

    def typical_scales(self, sizes: Sequence[int]) -> list[float]:
        """Return about how large the raw scale is at each size, for σ = 1."""
        return [1 / factor for factor in self.factors(sizes)]

    def rounding_bias(self) -> "Bias | None":
        """Return the bias that a scale keeps in spite of `resolution`, or None for the normal."""
        return None

    def advice(self, sizes: Callable[[], Iterable[int]], levels: Sequence[Level] = ()) -> Advice:
        """Return the context of a whole call, in which what is lacking gets a remedy."""
        return Advice([self.estimator], sizes, levels, self._run_to_extend, runs=self.runs)

    def _run_to_extend(self) -> Run:
        return Run()


class UnderParent(Source):
    """The constants under a parent, for one call. It warns once of each weakness."""

    _has_warned_of_median = _has_doubted = False
    _advice: Advice | None = None

    def __init__(self, estimator: Estimator, parent: Parent) -> None:
        self.estimator, self.parent = estimator, parent
        self.named_parent, self.is_symmetric = parent, parent.is_symmetric
        self.runs = RunsUnder(parent)

    def are_sides_alike(self, level: Level, n: int) -> bool:
        """Tell whether one cutoff serves both sides at this level and size."""
        return self.is_symmetric

    def cutoffs(self, level: Level, sizes: Sequence[int]) -> ArrayLike:
        if level.side == "both" and not all(self.are_sides_alike(level, n) for n in sizes):
            raise UsageError(
                f"under the parent {self.parent.name}, each side has its own cutoff: pass "
                f"{option('side', 'low')} or {option('side', 'high')}. A two-sided rule gives "
                "each half of its rate"
            )
        self._has_warned_of_median = True  # a cutoff holds with either kind of factor
        return super().cutoffs(level, sizes)

    def typical_scales(self, sizes: Sequence[int]) -> list[float]:
        self._has_warned_of_median = True  # either kind of factor will do
        return super().typical_scales(sizes)

    def rounding_bias(self) -> "Bias | None":
        from madgpu._library.constants.rounding_bias import bias_of  # this imports the simulation

        return None if self.parent.is_normal else bias_of(self.estimator, self.parent)

    def advice(self, sizes: Callable[[], Iterable[int]], levels: Sequence[Level] = ()) -> Advice:
        self._advice = super().advice(sizes, levels)
        return self._advice

    def _warn_of_doubt(self, doubt: "Doubt", n: int, levels: Sequence[Level]) -> None:
        if self._has_doubted:
            return
        self._has_doubted = True
        advice = self._advice or self.advice(lambda: [n], levels)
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
        if not self._has_warned_of_median:
            self._has_warned_of_median = True
            warn(
                f"under the parent {self.parent.name}, {self.estimator.name} has no finite "
                f"variance at n = {n}, so its factor makes the median estimate right, and not the "
                "mean: combine such estimates by their median"
            )
