"""What follows from the sums and histograms of samples from a parent."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import betaincinv

from madgpu._engines.kinds.base import Plan
from madgpu._engines.sums import CUT_OFF, FRACTION_BITS, SD, Products, joined, places
from madgpu._estimators import Estimator
from madgpu._parents.table import HIGH, INTERPOLATION_ERROR, LEAST, LOW, Parent
from madgpu._results.estimates import Simulated, moments, plain
from madgpu._results.precision import Precision, stop_from
from madgpu._results.table_error import table_error
from madgpu._results.tallies import Factors, Figure, Tallies, among_others
from madgpu._tables.levels import SIDES, Level
from madgpu._tables.tables import is_shipped, shipped_factor
from madgpu._tables.tails import Quantile, cautious_quantile
from madgpu._theory.bins import OF_SIDE, SCALE, SD_RANGE, Bins, ParentBins, Sided
from madgpu._theory.histograms import Histograms, SideHistograms


@dataclass(frozen=True)
class ParentTallies(Tallies):
    bins: tuple[ParentBins, ...]
    parent: Parent

    @cached_property
    def products(self) -> Products:
        return joined(self.sums.products)

    def unit(self, k: int) -> float:
        return self.bins[k].unit * self.parent.spread

    def estimates(self, plan: Plan) -> list[Factors]:
        return [self.factors(k, estimator) for k, estimator in enumerate(plan.estimators)]

    def factors(self, k: int, estimator: Estimator) -> Factors:
        """Return the factor that makes the mean right. Without a variance, that for the median."""
        count = self.sums.count
        if not self.why_no_mean(k, estimator):
            of_mean = plain(self.products, among_others(k)).per(self.unit(k))
            least_se = INTERPOLATION_ERROR * of_mean.factor
            table_se = self.table_error(estimator, is_median=False) * of_mean.factor
            of_mean = replace(of_mean, least_se=least_se, table_se=table_se)
            return Factors(of_mean, of_mean)
        histograms = self.histograms(k)
        median, se = histograms.quantile(SCALE, 0.5), histograms.standard_error(SCALE, 0.5)
        least_se = max(INTERPOLATION_ERROR, self.bins[k].range.interpolation_error) / median
        noise, table_se = se / median**2 * math.sqrt(count), self.table_error(estimator) / median
        of_median = Simulated(1 / median, noise, count, least_se, "median", table_se)
        return Factors(Simulated(math.nan, math.nan, count), of_median)

    def goal(self, target: Precision, plan: Plan, pilot: Products) -> int:
        """Predict afresh at each stop, and aim short, as a pilot says little about a heavy tail."""
        count, needed = self.sums.count, self.needed(target, plan)
        stop = stop_from(max(count, math.ceil(0.8 * needed)))
        return stop_from(count + 1) if stop == count and needed > count else stop

    def needed(self, target: Precision, plan: Plan) -> float:
        best = [each.best for each in self.estimates(plan)]
        return max((each.noise / max(target.value, each.least_se)) ** 2 for each in best)

    def quantile(self, k: int, level: Level) -> Quantile:
        """Return a quantile. A rate for both sides needs them to be alike, and pools them."""
        if level.kind == SCALE or level.side != "both":
            side = HIGH if level.side == "high" else LOW
            return cautious_quantile(self.histograms(k, side), level.kind, level.p)
        low, high = (self.quantile(k, level.on(side)) for side in SIDES)
        is_resolved = low.is_resolved and high.is_resolved
        return Quantile(math.sqrt(low.value * high.value), max(low.se, high.se), is_resolved)

    def histograms(self, k: int, side: int = LOW) -> SideHistograms:
        assert self.sums.tallies is not None
        bins, counts = self.bins[k], self.sums.tallies[k, OF_SIDE[side]]
        of_scale = Bins(*bins.range, bins.bound, bins.unit)
        return SideHistograms(self.n, of_scale, counts, bins.sides[side], self.parent.spread)

    def breakdown(self, k: int, estimator: Estimator) -> Figure:
        return Figure(self.bins[k].breakdown)

    def normal_factor(self, estimator: Estimator, own_factor: float) -> Figure:
        if is_shipped(estimator):
            return Figure(shipped_factor(self.n, estimator))
        return Figure(
            reason=f"The bias and rmse of {estimator.name} need its factor for normal data, which "
            "only a run without a parent finds."
        )

    def variance_of_sd(self) -> Figure:
        name = "the standard deviation"
        squares = self.products[places(None)[SD][SD]]
        if reason := self._why_no_mean(name, 0, squares) or self._why_no_error(name, 0):
            return Figure(reason=reason)
        assert self.sums.tallies is not None
        counts = self.sums.tallies[0, [Sided.STANDARD_DEVIATION]]
        of_full = Histograms(self.n, Bins(*SD_RANGE), counts)
        error = of_full.variance_error() * math.sqrt(of_full.repetitions / self.sums.count)
        means, covariance = moments(self.products, None)
        variance = covariance[SD - 1][SD - 1] / means[SD - 1] ** 2
        return Figure(variance, variance * error)

    def why_no_mean(self, k: int, estimator: Estimator) -> str:
        squares = self.products[places(among_others(k))[-1][-1]]
        return self._why_no_mean(estimator.name, self.bins[k].breakdown, squares)

    def why_no_variance(self, k: int, estimator: Estimator) -> str:
        breakdown = self.bins[k].breakdown
        if estimator.is_mad:
            breakdown = max(breakdown, self._ranks_without_pull(estimator))
        return self.why_no_mean(k, estimator) or self._why_no_error(estimator.name, breakdown)

    def table_error(self, estimator: Estimator, is_median: bool = True) -> float:
        error = table_error(estimator, self.parent, self.n, is_median)
        return error if error > INTERPOLATION_ERROR else 0.0

    def flat_bins(self) -> list[tuple[object, ...]]:
        def flat(bins: ParentBins) -> tuple[object, ...]:
            closeness = tuple((*each.range, each.tail_bits) for side in bins.sides for each in side)
            rest = self.parent.spread, bins.typical_bits, bins.breakdown
            return *bins.range, bins.bound, bins.unit, closeness, *rest

        return [flat(each) for each in self.bins]

    def _why_no_mean(self, name: str, breakdown: int, squares: int) -> str:
        # A single statistic that was cut off would bring the sum of squares this far.
        could_be_cut = squares >= (CUT_OFF << FRACTION_BITS) ** 2
        if could_be_cut or not self.parent.has_variance(breakdown):
            return f"Under this parent, {name} has no finite variance."
        return ""

    def _why_no_error(self, name: str, breakdown: int) -> str:
        """Say why a finite variance has no reliable standard error, if so."""
        # The rarest chance that the run is likely to have seen in one more value than it survives.
        reach = float(betaincinv(breakdown + 1, self.n - breakdown, 1 / self.sums.count))
        if self.parent.has_fourth_moment(breakdown, reach):
            return ""
        if self.parent.has_fourth_moment(breakdown, LEAST):
            return f"The variance of {name} needs more repetitions to have a reliable error."
        lack = "has no fourth moment, so its variance has no reliable error"
        return f"Under this parent, {name} {lack}."

    def _ranks_without_pull(self, mad: Estimator) -> int:
        """Count the outer ranks whose weight is too small for any value of the table to matter."""
        weights = mad.weights(self.n)
        pulls = np.cumsum(weights.values) * self._furthest()
        without_pull = int(np.count_nonzero(pulls < self.parent.interquartile_range))
        return min(weights.first + without_pull, (self.n - 1) // 2)

    def _furthest(self) -> float:
        """Return how far from the median a value can lie."""
        return max(self.parent.distance(side, LEAST) for side in (LOW, HIGH))
