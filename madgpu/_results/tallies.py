"""A run's sums and histograms at one size, and what follows from them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from madgpu._arrays import Array
from madgpu._engines.sums import CUT_OFF, FRACTION_BITS, SD, Products, Sums, joined, places
from madgpu._estimators import Estimator
from madgpu._parents.table import BIAS_BOUND, HIGH, LOW, Parent
from madgpu._results.estimates import Simulated, plain
from madgpu._results.table_error import table_error
from madgpu._tables.levels import SIDES, Level
from madgpu._tables.tails import Quantile, cautious_quantile, interpolated_quantile
from madgpu._theory.histograms import (
    BINS,
    HISTOGRAMS,
    SCALE,
    SD_BINS,
    Bins,
    Closeness,
    Histograms,
    scale_bins,
)


@dataclass(frozen=True)
class Tallies:
    """Estimator 0 is the sample median. The others are in the order of the sums."""

    n: int
    sums: Sums
    bins: tuple[Bins, ...]
    parent: Parent | None = None

    @cached_property
    def products(self) -> Products:
        return joined(self.sums.products) if self.parent else self.sums.products

    def histograms(self, k: int, side: int = LOW) -> Histograms:
        """Return an estimator's histograms. Only under a parent do the sides have their own."""
        assert self.sums.tallies is not None
        counts, bins = self.sums.tallies[k], self.bins[k]
        if not self.parent:
            return Histograms(self.n, bins, counts)
        own, new = bins.closeness[2 * side : 2 * side + 2]
        return Histograms(
            self.n, bins, counts[[SCALE, *range(4 * side + 1, 4 * side + 4)]], own, new
        )

    def quantile(self, k: int, level: Level) -> Quantile:
        """Return a quantile of an estimator's raw scale, or its cutoff in raw scales.

        Under a parent, a rate for both sides needs them to be alike, and pools their tallies.
        """
        if not self.parent:
            return interpolated_quantile(self.histograms(k), *level.under_normal())
        if level.kind == SCALE or level.side != "both":
            side = HIGH if level.side == "high" else LOW
            return cautious_quantile(self.histograms(k, side), level.kind, level.p)
        low, high = (self.quantile(k, level.on(side)) for side in SIDES)
        is_resolved = low.is_resolved and high.is_resolved
        return Quantile(math.sqrt(low.value * high.value), max(low.se, high.se), is_resolved)

    def has_variance(self, k: int) -> bool:
        """Tell whether a statistic has a finite variance, and no sample's was cut off."""
        squares = self.products[places(among_others(k))[-1][-1]]
        return self._has_variance(self.bins[k].breakdown, squares)

    def under_parent(self, k: int, estimator: Estimator) -> tuple[Simulated, Simulated]:
        """Return the factor that makes the mean right, if there is one, and the best factor."""
        count, bins = self.sums.count, self.bins[k]
        if self.has_variance(k):
            of_mean = plain(self.products, among_others(k)).per(bins.unit * bins.spread)
            least_se = BIAS_BOUND * of_mean.factor
            table_se = self.table_error(estimator, is_median=False) * of_mean.factor
            return (of_mean := replace(of_mean, least_se=least_se, table_se=table_se)), of_mean
        histograms = self.histograms(k)
        median, se = histograms.quantile(SCALE, 0.5), histograms.standard_error(SCALE, 0.5)
        # Interpolating within a bin of relative width w is right to about w² / 50.
        least_se = max(BIAS_BOUND, 4.0 ** (bins.shift - 23) / 50) / median
        noise, table_se = se / median**2 * math.sqrt(count), self.table_error(estimator) / median
        best = Simulated(1 / median, noise, count, least_se, "median", table_se)
        return Simulated(math.nan, math.nan, count), best

    def table_error(self, estimator: Estimator, is_median: bool = True) -> float:
        """Return the relative error that a parent's table gives a scale, if it is unusual."""
        error = table_error(estimator, self.parent, self.n, is_median) if self.parent else 0.0
        return error if error > BIAS_BOUND else 0.0

    def flat(self) -> tuple[object, ...]:
        """Return the last arguments of `from_flat`, which are only numbers, tuples and an array."""
        bins = [(*each[:4], tuple(map(tuple, each.closeness)), *each[5:]) for each in self.bins]
        return self.n, self.sums.products, self.sums.tallies, bins

    @classmethod
    def from_flat(
        cls, parent: Parent | None, n: int, products: Products, counts: Array, flat: list[Any]
    ) -> "Tallies":
        bins = (Bins(*each) for each in flat)
        whole = (b._replace(closeness=tuple(Closeness(*c) for c in b.closeness)) for b in bins)
        return cls(n, Sums(products, counts), tuple(whole), parent)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if bounds := state.pop("bounds", None):  # version 0.2 ends the sums with all the counts
            *products, counts = state["sums"]
            counts = counts.to_bytes(8 * len(bounds) * HISTOGRAMS * BINS, "little")
            state["sums"] = Sums.of(tuple(products), np.frombuffer(counts, "<i8"))
            state["bins"] = tuple(Bins(*scale_bins(state["n"]), bound) for bound in bounds)
        vars(self).update(state)

    def _has_variance(self, breakdown: int, squares: int) -> bool:
        # A single statistic that was cut off would bring the sum of squares this far.
        could_be_cut = squares >= (CUT_OFF << FRACTION_BITS) ** 2
        return not self.parent or (self.parent.has_variance(breakdown) and not could_be_cut)

    def histogram_of_sd(self) -> Histograms:
        """Return the standard deviation's histogram under a parent, of one repetition in eight."""
        assert self.sums.tallies is not None
        return Histograms(self.n, Bins(*SD_BINS), self.sums.tallies[0, 4:5])

    def sd_has_variance(self) -> bool:
        return self._has_variance(0, self.products[places(None)[SD][SD]])


def among_others(k: int) -> int | None:
    """Return an estimator's place among the others in the sums, or None for the sample median."""
    return k - 1 if k else None
