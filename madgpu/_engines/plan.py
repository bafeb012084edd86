"""What an engine is asked to do, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from madgpu._engines.sums import Sums
from madgpu._theory.estimators import SM, Estimator
from madgpu._theory.histograms import BINS, HISTOGRAMS
from madgpu._theory.quadrature import (
    mean_standard_deviation,
    mean_weighted_deviations,
    mean_weighted_sum,
)
from madgpu._theory.weights import Weights, beta_weights

# Raise this with any change to what a repetition adds to the sums, in either engine.
STREAM_VERSION = 1

ENGINES = ("fused", "array")
MOST_OTHERS = 16  # as in kernels/plan.h


@dataclass(frozen=True, eq=False)
class Plan:
    """The weights for one sample size, and the exact means of the controls that they define."""

    n: int
    weights: tuple[Weights, ...]  # two upper quartiles, the sample median, then the others
    means: tuple[float, ...]  # of the four shared controls, then of each other estimator's twin
    tallied: bool = False

    @property
    def others(self) -> int:
        """The number of estimators besides the sample median."""
        return len(self.weights) - 3

    @property
    def tally_size(self) -> int:
        return self.tallied * (self.others + 1) * HISTOGRAMS * BINS

    def bound(self, estimator: int) -> float:
        """Its least MAD over a distance from the median. The sample median is estimator 0."""
        weights = self.weights[2 + estimator]
        return 2 * float(np.float32(weights.values[0])) if weights.first == 0 else 0.0

    @property
    def bits(self) -> int:
        return (self.n - 1).bit_length()

    @cached_property
    def windows(self) -> NDArray[np.int32]:
        """The kernel's `Window` for each set of weights."""
        offsets = np.cumsum([0] + [len(each.values) for each in self.weights])
        rows = [(each.first, each.last, offsets[k]) for k, each in enumerate(self.weights)]
        return np.array(rows, dtype=np.int32)

    @cached_property
    def kernel_weights(self) -> NDArray[np.float32]:
        return np.concatenate([each.values for each in self.weights]).astype(np.float32)


def besides_sm(estimators: Sequence[Estimator]) -> tuple[Estimator, ...]:
    """The sample median is always computed, as a control; the rest follow it in this order."""
    return tuple(estimator for estimator in estimators if estimator != SM)


@lru_cache(maxsize=256)
def make_plan(
    n: int, estimators: tuple[Estimator, ...], engine: str, tallied: bool = False
) -> Plan:
    # A control's mean follows the weights as used, so its tails can be cut hard at no cost.
    quartiles = [beta_weights(n, 0.75 * k, 0.25 * k).trimmed(1e-3) for k in (n + 1, 3 * (n + 1))]
    # The fused cut moves a factor by under 1e-8, and keeps subnormals, which CUDA flushes to
    # zero, out of the kernel. The array cut is below float64's rounding.
    negligible = 1e-8 if engine == "fused" else 1e-18
    medians = [each.weights(n).trimmed(negligible) for each in (SM, *besides_sm(estimators))]
    weights = quartiles + medians
    if engine == "fused":
        weights = [Weights(w.first, w.values.astype(np.float32).astype(float)) for w in weights]
    means = (
        mean_standard_deviation(n),
        *(mean_weighted_sum(n, each) for each in weights[:2]),
        *mean_weighted_deviations(n, weights[2:]),
    )
    return Plan(n, tuple(weights), means, tallied)


@dataclass(frozen=True)
class Block:
    """Repetitions [first, first + count) at one sample size."""

    plan: Plan
    seed: int
    first: int
    count: int
    # This device's share of the normals left at this size, and at all that have as many bits.
    left_at_size: int = 0
    left_at_bits: int = 0


class Device(Protocol):
    """One engine on one CPU thread or one GPU."""

    @property
    def name(self) -> str: ...

    def compute(self, block: Block) -> Sums: ...

    def grain(self, n: int) -> int:
        """The fewest repetitions that keep the device busy, once it has computed a block at n."""
