"""Runs on normal samples, as in the paper. kernels/repetition.h does the same in float32."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from madgpu._arrays import Array, ArrayModule, to_numpy
from madgpu._engines.kinds.base import Plan, Sampling, normal_bins
from madgpu._estimators import Estimator
from madgpu._estimators.base import Terms
from madgpu._estimators.batch import Batch
from madgpu._limits import MOST_SIZES, MOST_TALLIED, most_sizes
from madgpu._theory.bins import BINS, NORMAL_CLOSENESS, NORMAL_HISTOGRAMS, VALUE, Bins, is_full
from madgpu._theory.quadrature import mean_standard_deviation, mean_weighted_sum
from madgpu._theory.weights import Weights


@dataclass(frozen=True)
class NormalSampling(Sampling):
    """Normal samples, with control variates, and with tallies if they were asked for."""

    tallied: bool = False

    kernel_kind = 0
    has_known_values = True
    sides = ("both",)
    pers = "value", "sample"

    @property
    def histograms(self) -> int:
        return NORMAL_HISTOGRAMS if self.tallied else 0

    def most_sizes(self, estimators: Sequence[str]) -> int:
        return most_sizes(estimators, MOST_TALLIED) if self.tallied else MOST_SIZES

    def constants(self, estimator: Estimator, n: int, engine: str) -> Weights:
        return estimator.constants(n, engine)

    def plan(self, n: int, estimators: tuple[Estimator, ...], engine: str) -> "NormalPlan":
        weights = self.weights(n, estimators, engine)
        own_controls = zip(estimators, weights[2:], strict=True)
        means = (
            mean_standard_deviation(n),
            *(mean_weighted_sum(n, each) for each in weights[:2]),
            *(each.control_mean(n, constants) for each, constants in own_controls),
        )
        return NormalPlan(self, n, estimators, weights, means, normal_bins(n, estimators, weights))


@dataclass(frozen=True, eq=False)
class NormalPlan(Plan):
    bins: tuple[Bins, ...]

    draws_uniforms = False

    @property
    def draws(self) -> int:
        return self.n

    @property
    def kernel_bins(self) -> list[int]:
        return [number for bins in self.bins for number in bins.range] if self.tallied else []

    def terms_and_tallies(
        self, xp: ArrayModule, drawn: Array, first: int
    ) -> tuple[list[Array], Array]:
        wide, narrow, *_ = self.weights
        batch = Batch(xp, drawn, [constants for each, constants in self.constants if each.is_mad])
        by_estimator = [each.terms(batch, constants) for each, constants in self.constants]
        sm, *others = by_estimator
        sd = batch.standard_deviation()
        shared = [sd, batch.half_range(wide), batch.half_range(narrow), sm.statistic]
        own = [term for each in others for term in (each.control, each.statistic)]
        return shared + own, self._tallies(xp, by_estimator, first) if self.tallied else np.zeros(0)

    def _tallies(self, xp: ArrayModule, by_estimator: list[Terms], first: int) -> Array:
        """Count each estimator's three histograms, as kernels/tallies.h does."""
        are_full = is_full(xp, first, len(by_estimator[0].statistic))
        limit = xp.where(are_full, 1.0, NORMAL_CLOSENESS.tail).astype(np.float32)
        histograms = []
        for (_, scale, deviations), bins in zip(by_estimator, self.bins, strict=True):
            ratios = xp.maximum(deviations, 1e-30)
            xp.divide(scale, ratios, out=ratios)
            if bins.bound:
                ratios -= bins.bound
            closeness = ratios.astype(np.float32)
            of_values = closeness.take(xp.flatnonzero(closeness < limit))
            of_samples = xp.minimum(closeness[0], closeness[-1])
            histograms.append(bins.range.counts(xp, scale))
            histograms += [NORMAL_CLOSENESS.range.counts(xp, e) for e in (of_values, of_samples)]
        counts = to_numpy(xp.stack(histograms)).reshape(-1, NORMAL_HISTOGRAMS, BINS)
        if self.n == 2:  # both values are as far from the median
            counts[:, VALUE:] = 0
        return counts
