"""All that has been simulated on the spot for one estimator under one parent."""

from collections.abc import Sequence

from madgpu._estimators import SM, Estimator
from madgpu._estimators.mads import HarrellDavis
from madgpu._library.constants.cutoff_ladder import CutoffLadder
from madgpu._library.constants.ladder import Ladder
from madgpu._library.constants.pairs import Sampler
from madgpu._library.constants.scale_ladders import FactorLadder, ScaleLadder, ScaleTails
from madgpu._once import Remembered, once
from madgpu._parents.table import Parent
from madgpu._simulation.on_the_spot import check_budget
from madgpu._tables.levels import Level
from madgpu._theory.bins import SCALE

MOST_CALIBRATIONS, MOST_LEVELS = 64, 256  # that are remembered


class Calibration:
    def __init__(self, estimator: Estimator, parent: Parent) -> None:
        self.sampler = Sampler(estimator, parent)
        self.factors = FactorLadder(self.sampler)
        self.ladder = Remembered(self._new_ladder, MOST_LEVELS)
        self._scale_tails = Remembered(self._new_scale_tails, MOST_LEVELS)
        # In large samples, the Harrell-Davis medians become the sample median.
        is_like_median = isinstance(estimator, HarrellDavis)
        self._of_median = calibration_of(SM, parent) if is_like_median else None

    def check_budget(self, levels: Sequence[Level], sizes: Sequence[int]) -> None:
        """Refuse, before any long work, levels and sizes that would take too many draws."""
        for level in levels:
            ladder, draws = self.ladder(level), 0.0
            for rung in sorted({rung for n in sizes for rung in ladder.rungs(n)}):
                draws += ladder.draws(rung)
                check_budget(draws, self.sampler.parent)

    def _new_ladder(self, level: Level) -> Ladder:
        if level.kind == SCALE:
            tail = round(min(level.p, 1 - level.p), 15)
            return ScaleLadder(self._scale_tails(tail), is_upper=level.p > 0.5)
        if self.sampler.parent.is_symmetric and level.side != "low":
            return self.ladder(level.on("low"))
        of_median = self._of_median.sampler if self._of_median else None
        return CutoffLadder(self.sampler, level, of_median)

    def _new_scale_tails(self, tail: float) -> ScaleTails:
        of_median = self._of_median._scale_tails(tail) if self._of_median else None
        return ScaleTails(self.sampler, tail, of_median)


@once(MOST_CALIBRATIONS)
def calibration_of(estimator: Estimator, parent: Parent) -> Calibration:
    return Calibration(estimator, parent)
