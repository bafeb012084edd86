"""Runs in which each sample has a fixed number of wild values. kernels/parent.h does the same."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from madgpu._arrays import NUMPY, Array, ArrayModule, to_numpy
from madgpu._engines.kinds.base import normal_bins
from madgpu._engines.kinds.parent import ParentPlan, ParentSampling, in_two_parts
from madgpu._engines.kinds.pilot import LEAST_OCTAVE, measure_all, pilot_samples, scale_range
from madgpu._errors import UsageError
from madgpu._estimators import Estimator
from madgpu._parents.table import LARGEST, Parent
from madgpu._theory.bins import NORMAL_CLOSENESS, ParentBins, SideBins

UNUSED_SIDES = (SideBins(NORMAL_CLOSENESS, NORMAL_CLOSENESS),) * 2
# If most values are wild, float32 must resolve their spread beside their distance from the others.
FURTHEST_MAJORITY = 1e3


@dataclass(frozen=True)
class WildSampling(ParentSampling):
    """Samples of z from a parent, in which `count` values become shift + scale × z."""

    count: int
    scale: float
    shift: float
    offset: float = field(compare=False)  # the shift, for values as the parent's table has them

    kernel_kind = 2
    least_format = 6
    sides = pers = ()
    why_no_cutoffs = (
        "a run with wild values has no cutoffs, because false alarms are counted on clean data: "
        "use the run of the parent alone"
    )

    @classmethod
    def of(cls, parent: Parent, count: int, scale: float = 1.0, shift: float = 0.0) -> Self:
        offset = (shift + (scale - 1) * parent.origin) / parent.spread
        return cls(parent, count, scale, shift, offset)

    def draws_as(self, other: object) -> bool:
        # Two parents that differ only in location are equal, but scaling moves their values apart.
        return (
            isinstance(other, WildSampling)
            and self == other
            and math.isclose(self.offset, other.offset, rel_tol=1e-5, abs_tol=1e-6)
        )

    @property
    def histograms(self) -> int:
        return 1

    @property
    def name(self) -> str:
        changes = [f"scale {self.scale:g}"] if self.scale != 1 else []
        changes += [f"shift {self.shift:g}"] if self.shift else []
        values = "1 wild value" if self.count == 1 else f"{self.count} wild values"
        return f"{self.parent.name} with {values} ({', '.join(changes)})"

    @property
    def kernel_table(self) -> NDArray[np.float32]:
        wild = np.array([self.count, self.scale, self.offset], np.float32)
        return np.append(super().kernel_table, wild)

    def check_size(self, n: int) -> None:
        if n <= self.count:
            raise UsageError(
                f"a sample of {n} cannot have {self.count} wild values and any other: use sizes "
                f"from {self.count + 1} up, or fewer wild values"
            )
        if 2 * self.count >= n and abs(self.offset) > FURTHEST_MAJORITY * self.scale:
            raise UsageError(
                f"at n = {n}, half or more of the values are wild, and lie too far from the rest "
                f"for their own spread to be resolved: use sizes from {2 * self.count + 1} up, or "
                "a smaller shift"
            )

    def draw(self, xp: ArrayModule, uniform: Array) -> Array:
        """Make a sample from each row, of which the last `count` numbers place its wild values."""
        n, rows = uniform.shape[1] - self.count, xp.arange(len(uniform))
        x = self.parent.draw(xp, uniform[:, :n])
        for k, last in enumerate(range(n - self.count, n)):  # the last steps of a shuffle
            wild = xp.clip(self.scale * x[:, last] + self.offset, -LARGEST, LARGEST)
            place = xp.minimum((uniform[:, n + k] * (last + 1)).astype(np.int64), last)
            x[:, last] = x[rows, place]
            x[rows, place] = wild
        return x

    def is_of(self, parent: Parent) -> bool:
        return False

    def pilot(self, n: int) -> Array:
        uniform = np.random.default_rng(n).random((pilot_samples(n), n + self.count))
        return self.draw(NUMPY, uniform)

    def plan(self, n: int, estimators: tuple[Estimator, ...], engine: str) -> "WildPlan":
        weights = self.weights(n, estimators, engine)
        _, measured = measure_all(NUMPY, self.pilot(n), estimators)
        normal, bins = normal_bins(n, estimators, weights), []
        for estimator, own, (_, raw) in zip(estimators, normal, measured, strict=True):
            placed = scale_range(np.maximum(raw / own.unit, 2.0**LEAST_OCTAVE))
            breakdown = estimator.breakdown(n)
            bins.append(ParentBins(*placed, UNUSED_SIDES, breakdown, own.bound, own.unit))
        return WildPlan(self, n, estimators, weights, self.marks(n, estimators), tuple(bins))


@dataclass(frozen=True, eq=False)
class WildPlan(ParentPlan):
    sampling: WildSampling

    @property
    def draws(self) -> int:
        return self.n + self.sampling.count

    def terms_and_tallies(
        self, xp: ArrayModule, drawn: Array, first: int
    ) -> tuple[list[Array], Array]:
        _, measured = measure_all(xp, self.sampling.draw(xp, drawn), self.estimators)
        scales = [raw / bins.unit for bins, (_, raw) in zip(self.bins, measured, strict=True)]
        counts = [bins.range.counts(xp, each) for bins, each in zip(self.bins, scales, strict=True)]
        statistics = [xp.zeros(len(drawn)), *scales]  # the standard deviation is left out
        terms = [part for each in statistics for part in in_two_parts(xp, each)]
        return terms, to_numpy(xp.stack(counts))
