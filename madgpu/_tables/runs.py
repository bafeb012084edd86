"""What each kind of run can provide, as far as advice must know it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from madgpu._estimators import Estimator
from madgpu._estimators.functions import functions_among
from madgpu._limits import MOST_SIZES, MOST_TALLIED, MOST_UNDER_A_PARENT, most_sizes
from madgpu._parents.reading import normal
from madgpu._parents.table import LEAST, Parent
from madgpu._tables import exact_tails
from madgpu._tables.levels import Level
from madgpu._tables.tables import exact_factor
from madgpu._theory.bins import NORMAL_CLOSENESS, SAMPLE, SCALE, VALUE, scale_bins
from madgpu._user_code.bounds import share_at_bound

LEAST_IN_A_RUN = 4 * LEAST  # the chance of a value. A run draws none beyond a parent's table


@dataclass(frozen=True)
class Run:
    """What the advice needs to know of an existing run, in order to extend it."""

    path: str | None = None
    estimators: tuple[str, ...] = ()
    tallied: bool = False
    goals: Mapping[int, int] = field(default_factory=dict)  # repetitions, by size
    has_parent: bool = False


class Variable(str):
    """An argument that only Python can pass, written as the name of a variable."""

    def __repr__(self) -> str:
        return str(self)


class Runs(ABC):
    """All the runs of one kind."""

    def serving(self, estimators: Sequence[Estimator], levels: Sequence[Level]) -> "Runs":
        """Return the kind of run that these levels need. It is usually this one."""
        return self

    @abstractmethod
    def include(self, run: Run) -> bool: ...

    @abstractmethod
    def options(self, tallied: bool) -> dict[str, object]:
        """Return the options of `simulate` that start such a run."""

    @abstractmethod
    def most_sizes(self, estimators: Sequence[str], tallied: bool) -> int: ...

    @abstractmethod
    def in_tallies(self, level: Level) -> tuple[int, float]:
        """Return the kind of histogram and the chance at which a level is read."""

    @abstractmethod
    def obstacle(
        self, estimators: Sequence[Estimator], sizes: Sequence[int], levels: Sequence[Level]
    ) -> str | None:
        """Say why no number of repetitions would give these levels, if so."""

    @abstractmethod
    def refusal(self, obstacle: str, needs_tails: bool) -> str:
        """Write the sentence that says that no such run can serve."""


class NormalRuns(Runs):
    def serving(self, estimators: Sequence[Estimator], levels: Sequence[Level]) -> Runs:
        """Return runs with the normal as their parent, if the sides must be tallied apart."""
        has_unseen_function = any(not each.code for each in functions_among(estimators))
        for level in levels:
            if level.needs_each_side or (level.side != "both" and has_unseen_function):
                return RunsUnder(normal())
        return self

    def include(self, run: Run) -> bool:
        return not run.has_parent

    def options(self, tallied: bool) -> dict[str, object]:
        return {"distribution": True} if tallied else {}

    def most_sizes(self, estimators: Sequence[str], tallied: bool) -> int:
        return most_sizes(estimators, MOST_TALLIED) if tallied else MOST_SIZES

    def in_tallies(self, level: Level) -> tuple[int, float]:
        return level.under_normal()

    def obstacle(
        self, estimators: Sequence[Estimator], sizes: Sequence[int], levels: Sequence[Level]
    ) -> str | None:
        # The smallest sizes have the heaviest tails. At n = 2, only the scale has any.
        pairs = product(sizes[:3], map(self.in_tallies, levels))
        cases = [(n, kind, p) for n, (kind, p) in pairs if n > 2 or kind == SCALE]
        if not all(_is_within_bins(*case) for case in cases):
            return "that level lies at the end of the histograms' bins, or beyond"
        for function, (n, kind, p) in product(functions_among(estimators), cases):
            if function.code and kind != SCALE:
                at_limit = function.loaded.fact(share_at_bound, n)
                if p < at_limit / (n if kind == VALUE else 1):
                    return f"at n = {n}, {function.name} puts too many values exactly at its limit"
        return None

    def refusal(self, obstacle: str, needs_tails: bool) -> str:
        instead = (
            "sm, which is exact from rates of 1e-12," if needs_tails else "a shipped estimator"
        )
        return f"No run can serve this, because {obstacle}: use {instead} with factors='madgpu'"


@dataclass(frozen=True)
class RunsUnder(Runs):
    parent: Parent

    def include(self, run: Run) -> bool:
        return run.has_parent

    def options(self, tallied: bool) -> dict[str, object]:
        return {"parent": self.parent.name if self.parent.is_named else Variable("parent")}

    def most_sizes(self, estimators: Sequence[str], tallied: bool) -> int:
        return most_sizes(estimators, MOST_UNDER_A_PARENT)

    def in_tallies(self, level: Level) -> tuple[int, float]:
        return level.kind, level.on("low").p

    def obstacle(
        self, estimators: Sequence[Estimator], sizes: Sequence[int], levels: Sequence[Level]
    ) -> str | None:
        for kind, p in map(self.in_tallies, levels):
            if p / (sizes[-1] if kind == SAMPLE else 1) < LEAST_IN_A_RUN:
                return "that level lies past the end of its table"
        return None

    def refusal(self, obstacle: str, needs_tails: bool) -> str:
        return f"No run under {self.parent.name} can serve this, because {obstacle}"


NORMAL_RUNS = NormalRuns()


def runs_under(parent: Parent | None) -> Runs:
    return RunsUnder(parent) if parent else NORMAL_RUNS


def _is_within_bins(n: int, kind: int, p: float) -> bool:
    """Tell whether a level lies well inside the bins, even for sm, whose tails are the heaviest."""
    rarer = 1 - (1 - p) / 8 if kind == SCALE and p > 0.5 else p / 8
    least, *_, most = exact_tails.PANELS[kind]
    level = min(max(rarer, least), most)
    corrected = exact_tails.quantiles(kind, level, np.array(float(n)), np.array(n % 2 == 1))
    if kind == SCALE:
        bounds = scale_bins(n).edges
        return bool(bounds[1] < corrected / exact_factor(n) < bounds[-2])
    return bool(corrected * exact_factor(n) < 1 / NORMAL_CLOSENESS.range.edges[1])
