"""Constants under a parent, when the caller has passed no run."""

import math
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from madgpu._errors import Lacking
from madgpu._estimators import Estimator
from madgpu._library.constants.base import UnderParent
from madgpu._parents.table import Parent
from madgpu._tables.levels import SIDES, Level

if TYPE_CHECKING:  # the simulation is imported only by a call that needs it
    from madgpu._library.constants.calibration import Calibration
    from madgpu._simulation.on_the_spot import Found


class OnTheSpot(UnderParent):
    """A built-in estimator under a parent, which is simulated as far as a call needs."""

    def __init__(self, estimator: Estimator, parent: Parent, is_asymptotic: bool = False) -> None:
        super().__init__(estimator, parent)
        self._is_asymptotic = is_asymptotic
        self._calibration: Calibration = _calibrations().calibration_of(estimator, parent)

    def factors(self, sizes: Sequence[int]) -> list[float]:
        if self._is_asymptotic:
            return [1 / self._calibration.sampler.limit if n > 1 else math.nan for n in sizes]
        return [self.factor_found(n).value if n > 1 else math.nan for n in sizes]

    def typical_scales(self, sizes: Sequence[int]) -> list[float]:
        return [self._calibration.sampler.limit] * len(sizes)

    def factor_found(self, n: int) -> "Found":
        """Return the factor at one size, with its error and its meaning."""
        found = self._calibration.factors.at(n)
        if found.doubt:
            self._warn_of_doubt(found.doubt, n, [])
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
                self._warn_of_doubt(found.doubt, n, [asked])
        return values


class NeedsRun(UnderParent):
    """A user's function under a parent, which is never simulated on the spot."""

    def factors(self, sizes: Sequence[int]) -> list[float]:
        if max(sizes, default=1) > 1:
            raise self._lacking()
        return [math.nan] * len(sizes)

    def quantiles(self, level: Level, sizes: Sequence[int]) -> list[float]:
        raise self._lacking()

    def _lacking(self) -> Lacking:
        return Lacking(f"{self.estimator.name} needs a run under {self.parent.name}")


@cache
def _calibrations() -> ModuleType:
    """Import the simulation, which a call that finds its constants in a table never needs."""
    return import_module("madgpu._library.constants.calibration")
