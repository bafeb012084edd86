"""What follows from the sums and histograms of samples with wild values."""

from dataclasses import dataclass

from madgpu._engines.kinds.wild import WildSampling
from madgpu._errors import UsageError
from madgpu._parents.table import LOW
from madgpu._results.parent_tallies import ParentTallies
from madgpu._results.tallies import Figure
from madgpu._tables.levels import Level
from madgpu._tables.tails import Quantile
from madgpu._theory.bins import SCALE, Bins
from madgpu._theory.histograms import SideHistograms


@dataclass(frozen=True)
class WildTallies(ParentTallies):
    sampling: WildSampling

    def quantile(self, k: int, level: Level) -> Quantile:
        if level.kind != SCALE:
            raise UsageError(self.sampling.why_no_cutoffs)
        return super().quantile(k, level)

    def histograms(self, k: int, side: int = LOW) -> SideHistograms:
        assert self.sums.tallies is not None
        bins, counts = self.bins[k], self.sums.tallies[k]
        of_scale = Bins(*bins.range, bins.bound, bins.unit)
        return SideHistograms(self.n, of_scale, counts, bins.sides[side], self.parent.spread)

    def variance_of_sd(self) -> Figure:
        return Figure(reason="A run with wild values does not measure the standard deviation.")

    def _furthest(self) -> float:
        own = self.sampling
        return max(own.scale, 1) * super()._furthest() + abs(own.offset) * self.parent.spread
