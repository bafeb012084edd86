"""What follows from the sums and histograms of normal samples."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from madgpu._engines.kinds.base import Plan
from madgpu._engines.sums import Products, Sums
from madgpu._estimators import Estimator
from madgpu._results.estimates import KERNEL_ERROR, controlled, plain
from madgpu._results.precision import Precision, stop_from
from madgpu._results.tallies import Factors, Figure, Tallies
from madgpu._tables import paper
from madgpu._tables.levels import Level
from madgpu._tables.tails import Quantile, interpolated_quantile
from madgpu._theory.bins import BINS, NORMAL_HISTOGRAMS, Bins, scale_bins
from madgpu._theory.histograms import Histograms
from madgpu._theory.quadrature import mean_standard_deviation


@dataclass(frozen=True)
class NormalTallies(Tallies):
    bins: tuple[Bins, ...]

    def estimates(self, plan: Plan) -> list[Factors]:
        of_median = plain(self.products, None)
        found = [Factors(of_median, of_median)]
        for other, bins in enumerate(self.bins[1:]):
            best = controlled(self.products, plan.means, other)
            found.append(Factors(plain(self.products, other).per(bins.unit), best.per(bins.unit)))
        return found

    def goal(self, target: Precision, plan: Plan, pilot: Products) -> int:
        """Return the first stop that meets the target, from just under the pilot's prediction up.

        A tighter target can only end on the same stop or a later one, so extending a run gives what
        a direct run would.
        """
        count = self.sums.count
        stop = stop_from(max(count, math.ceil(0.95 * self._needed(target, plan, pilot))))
        if stop == count and self.needed(target, plan) > count:
            return stop_from(count + 1)
        return stop

    def needed(self, target: Precision, plan: Plan) -> float:
        return self._needed(target, plan, self.products)

    def quantile(self, k: int, level: Level) -> Quantile:
        return interpolated_quantile(self.histograms(k), *level.under_normal())

    def histograms(self, k: int) -> Histograms:
        assert self.sums.tallies is not None
        return Histograms(self.n, self.bins[k], self.sums.tallies[k])

    def breakdown(self, k: int, estimator: Estimator) -> Figure:
        if estimator.is_users:
            return Figure(reason="Only a run under a parent finds a function's breakdown.")
        return Figure(estimator.breakdown(self.n))

    def normal_factor(self, estimator: Estimator, own_factor: float) -> Figure:
        return Figure(own_factor)

    def variance_of_sd(self) -> Figure:
        return Figure(mean_standard_deviation(self.n) ** -2 - 1, 0.0)

    def flat_bins(self) -> list[tuple[object, ...]]:
        return [tuple(each) for each in self.bins]

    def __setstate__(self, state: dict[str, Any]) -> None:
        if bounds := state.pop("bounds", None):  # version 0.2 ends the sums with all the counts
            *products, counts = state["sums"]
            counts = counts.to_bytes(8 * len(bounds) * NORMAL_HISTOGRAMS * BINS, "little")
            state["sums"] = Sums.of(tuple(products), np.frombuffer(counts, "<i8"))
            state["bins"] = tuple(Bins(*scale_bins(state["n"]), bound) for bound in bounds)
        vars(self).update(state)

    def _needed(self, target: Precision, plan: Plan, sums: Products) -> float:
        """Predict the repetitions that the noisiest factor needs. That of sm is exact already."""
        needed = 0.0
        for other, bins in enumerate(self.bins[1:]):
            plain_noise, noise = plain(sums, other).noise, controlled(sums, plan.means, other).noise
            se = target.value * bins.unit
            if target.of_paper:
                se = plain_noise / math.sqrt(paper.repetitions(self.n)) / target.value
            se = max(se, KERNEL_ERROR)
            needed = max(needed, (noise / se) * (noise / se), plain_noise / se)
        return needed
