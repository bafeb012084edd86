"""Runs on samples from a parent. kernels/parent.h does the same in float32."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from madgpu._arrays import NUMPY, Array, ArrayModule, to_numpy
from madgpu._engines.kinds.base import Plan, Sampling, normal_bins
from madgpu._engines.kinds.pilot import LEAST_OCTAVE, measure_all, pilot_bins, pilot_samples
from madgpu._engines.sums import CUT_OFF, FRACTION_BITS, HIGH_UNIT
from madgpu._estimators import Estimator
from madgpu._limits import MOST_UNDER_A_PARENT, most_sizes
from madgpu._parents.table import HIGH, LOW, Parent
from madgpu._theory.bins import (
    BINS,
    NEW_VALUES,
    OF_SIDE,
    SD_RANGE,
    Closeness,
    ParentBins,
    Sided,
    is_full,
)
from madgpu._theory.weights import Weights
from madgpu._user_code.vetting import SAME


@dataclass(frozen=True)
class ParentSampling(Sampling):
    """Samples from a parent's table. There are always tallies, and no control variates."""

    parent: Parent

    kernel_kind = 1
    least_format = 5
    sides: ClassVar[tuple[str, ...]] = "low", "high"
    pers: ClassVar[tuple[str, ...]] = "value", "sample", "new"

    @property
    def histograms(self) -> int:
        return len(Sided)

    @property
    def distribution(self) -> Parent:
        return self.parent

    @property
    def name(self) -> str:
        return self.parent.name

    @property
    def kernel_table(self) -> NDArray[np.float32]:
        return self.parent.kernel_table.ravel()

    def most_sizes(self, estimators: Sequence[str]) -> int:
        return most_sizes(estimators, MOST_UNDER_A_PARENT)

    def constants(self, estimator: Estimator, n: int, engine: str) -> Weights:
        # A heavy tail makes even tiny weights matter, so both engines get those of the finer one.
        return estimator.constants(n, "array")

    def plan(self, n: int, estimators: tuple[Estimator, ...], engine: str) -> "ParentPlan":
        weights = self.weights(n, estimators, engine)
        bins = pilot_bins(n, estimators, normal_bins(n, estimators, weights), self.parent)
        return ParentPlan(self, n, estimators, weights, self.marks(n, estimators), bins)

    def is_of(self, parent: Parent) -> bool:
        return parent == self.parent

    def pilot(self, n: int) -> Array:
        """Draw a few samples with a fixed seed."""
        return self.parent.draw(NUMPY, np.random.default_rng(n).random((pilot_samples(n), n)))

    def marks(self, n: int, estimators: Sequence[Estimator]) -> tuple[float, ...]:
        """Return what a plan has in place of its controls' means: 0, but for users' functions.

        Those get their mean logarithm on the pilot. A change that shows only in the parent's tails,
        or at wild values, would leave a function's unit as it was.
        """
        marks = [0.0] * 3
        for estimator in estimators:
            if estimator.is_users:
                _, [(_, raw)] = measure_all(NUMPY, self.pilot(n), [estimator])
                marks.append(float(np.log(np.maximum(raw, 2.0**LEAST_OCTAVE)).mean()))
            else:
                marks.append(0.0)
        return tuple(marks)


@dataclass(frozen=True, eq=False)
class ParentPlan(Plan):
    sampling: ParentSampling
    bins: tuple[ParentBins, ...]

    draws_uniforms = True

    @property
    def draws(self) -> int:
        return self.n + NEW_VALUES

    @property
    def kernel_bins(self) -> list[int]:
        return [number for bins in self.bins for number in bins.for_kernel()]

    def fits(self, k: int, function: Estimator) -> bool:
        stored = self.means[3 + k]  # which is 0 in a file from before there were marks
        return not stored or abs(self.sampling.marks(self.n, [function])[-1] - stored) < SAME

    def terms_and_tallies(
        self, xp: ArrayModule, drawn: Array, first: int
    ) -> tuple[list[Array], Array]:
        samples, fresh = xp.split(self.sampling.parent.draw(xp, drawn), [self.n], axis=1)
        ordered, measured = measure_all(xp, samples, self.estimators)
        are_full = is_full(xp, first, len(samples))
        # A GPU is quicker along the long axis. On a CPU, the order of the sums is in the stream.
        by_rank = ordered.T if xp is NUMPY else xp.ascontiguousarray(ordered.T)
        sd = xp.std(by_rank, axis=0, ddof=1)

        counts = xp.zeros((len(self.bins), len(Sided), BINS), dtype=np.int64)
        counts[0, Sided.STANDARD_DEVIATION] = SD_RANGE.counts(xp, sd[are_full])
        statistics = [sd]
        for own_counts, bins, (centre, raw) in zip(counts, self.bins, measured, strict=True):
            statistics.append(scale := raw / bins.unit)
            own_counts[Sided.SCALE] = bins.range.counts(xp, scale)
            if self.n == 2:  # both values are as far from the median
                continue
            for side in LOW, HIGH:
                _, of_value, of_sample, of_new = OF_SIDE[side]
                own_bins, fresh_bins = bins.sides[side]
                own = _closeness(xp, scale, ordered - centre[:, None], side) - bins.bound
                new = _closeness(xp, scale, fresh - centre[:, None], side)
                furthest = own[:, 0 if side == LOW else -1]
                own_counts[of_value] = _count_values(xp, own, own_bins, are_full)
                own_counts[of_sample] = own_bins.range.counts(xp, furthest)
                own_counts[of_new] = _count_values(xp, new, fresh_bins, are_full)
        return [part for each in statistics for part in in_two_parts(xp, each)], to_numpy(counts)


def _closeness(xp: ArrayModule, scale: Array, offsets: Array, side: int) -> Array:
    """Return the scale over each value's distance on one side. It is huge on the other side."""
    distances = offsets if side == HIGH else -offsets
    return xp.divide(xp.maximum(scale, 1e-20)[:, None], xp.maximum(distances, 1e-40))


def _count_values(xp: ArrayModule, closeness: Array, bins: Closeness, are_full: Array) -> Array:
    """Count the far values of every repetition, and the nearer ones of the full repetitions."""
    limit = xp.where(are_full, bins.range.edges[-1], bins.tail)
    return bins.range.counts(xp, closeness[closeness < limit[:, None]])


def in_two_parts(xp: ArrayModule, statistic: Array) -> tuple[Array, Array]:
    """Return a statistic's high and low parts, in the units that the sums take."""
    high, low = xp.divmod(xp.minimum(statistic, CUT_OFF), HIGH_UNIT)
    return high * 2.0**-FRACTION_BITS, low
