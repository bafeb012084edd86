"""What an engine is asked to do, and what it hands back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from madgpu._engines.pilot import pilot_bins
from madgpu._engines.sums import Sums, count_histograms, no_sums
from madgpu._errors import UsageError, option
from madgpu._estimators import SM, Estimator
from madgpu._parents.table import Parent
from madgpu._theory.histograms import BINS, Bins
from madgpu._theory.quadrature import (
    mean_standard_deviation,
    mean_weighted_sum,
)
from madgpu._theory.weights import Weights, beta_weights

# Raise this with any change to what a repetition adds to the sums, in either engine.
STREAM_VERSION = 1

ENGINES = ("fused", "array")
MOST_OTHERS = 16  # as in kernels/plan.h


@dataclass(frozen=True, eq=False)
class Plan:
    """The constants for one sample size, and the exact means of the controls that they define."""

    n: int
    estimators: tuple[Estimator, ...]  # as `in_order` has them
    weights: tuple[Weights, ...]  # two upper quartiles, then each estimator's constants
    means: tuple[float, ...]  # of the four shared controls, then of each other estimator's own
    bins: tuple[Bins, ...]  # each estimator's unit, and the range of its histograms
    tallied: bool = False
    parent: Parent | None = None  # then there are tallies, and no controls

    @property
    def others(self) -> int:
        """The number of estimators besides the sample median."""
        return len(self.estimators) - 1

    @property
    def tally_size(self) -> int:
        return count_histograms(self.tallied, self.parent) * len(self.estimators) * BINS

    @property
    def constants(self) -> Iterator[tuple[Estimator, Weights]]:
        return zip(self.estimators, self.weights[2:], strict=True)

    def no_sums(self) -> Sums:
        return no_sums(self.others, self.tallied, self.parent)

    @property
    def kernel_bins(self) -> list[int]:
        if not self.parent:
            return [number for bins in self.bins for number in (bins.start, bins.shift)]
        bounds = np.array([bins.bound for bins in self.bins], np.float32).view(np.int32).tolist()
        pairs = zip(self.bins, bounds, strict=True)
        return [number for bins, bound in pairs for number in (*bins.as_numbers()[:-1], bound)]

    @property
    def pairwise(self) -> int:
        return sum(each.kernel_bit for each in self.estimators)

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
        """Every set of weights, followed by any parent's table."""
        table = self.parent.kernel_table.ravel() if self.parent else ()
        return np.concatenate([*(each.values for each in self.weights), table]).astype(np.float32)


def in_order(estimators: Sequence[Estimator]) -> tuple[Estimator, ...]:
    """Put estimators in the order of their sums.

    The sample median is always added, and comes first, because it is a control for the others.
    """
    return tuple(sorted(dict.fromkeys((SM, *estimators)), key=lambda each: each.kernel_bit))


def default_engine(estimators: Sequence[Estimator]) -> str:
    return "fused" if all(each.is_in_kernel for each in estimators) else "array"


def check_engine(engine: str | None, estimators: Sequence[Estimator]) -> None:
    """Refuse to give the fused kernel an estimator that it does not have."""
    for estimator in estimators:
        if engine == "fused" and not estimator.is_in_kernel:
            raise UsageError(
                f"the fused kernel cannot compute {estimator.name}: leave out {option('engine')}"
            )


def make_plan(
    n: int,
    estimators: tuple[Estimator, ...],
    engine: str,
    tallied: bool = False,
    parent: Parent | None = None,
) -> Plan:
    """Compute the constants that an engine needs for these estimators at size n."""
    check_engine(engine, estimators)
    estimators = in_order(estimators)
    weights = weights_at(n, estimators, engine, parent)
    bins = normal_bins(n, estimators, weights)
    if parent:
        bins, no_means = pilot_bins(n, estimators, bins, parent), (0.0,) * (3 + len(estimators))
        return Plan(n, estimators, weights, no_means, bins, True, parent)
    means = (
        mean_standard_deviation(n),
        *(mean_weighted_sum(n, each) for each in weights[:2]),
        *(each.control_mean(n, own) for each, own in zip(estimators, weights[2:], strict=True)),
    )
    return Plan(n, estimators, weights, means, bins, tallied)


def normal_bins(
    n: int, estimators: Sequence[Estimator], weights: Sequence[Weights]
) -> tuple[Bins, ...]:
    """Return the bins of normal samples, which follow from the estimators' constants."""
    return tuple(each.bins(n, own) for each, own in zip(estimators, weights[2:], strict=True))


def weights_at(
    n: int, estimators: Sequence[Estimator], engine: str, parent: Parent | None
) -> tuple[Weights, ...]:
    """Compute a plan's weights, which takes far less time than its means do."""
    # A control's mean follows the weights as used, so its tails can be cut hard at no cost.
    quartiles = [beta_weights(n, 0.75 * k, 0.25 * k).trimmed(1e-3) for k in (n + 1, 3 * (n + 1))]
    # A heavy tail makes even tiny weights matter, so a parent gets the array engine's.
    weights = quartiles + [each.constants(n, "array" if parent else engine) for each in estimators]
    if engine == "fused":
        weights = [Weights(w.first, w.values.astype(np.float32).astype(float)) for w in weights]
    return tuple(weights)


class Work(NamedTuple):
    """One device's share of the normals that are left at a size, and at all with as many bits."""

    n: int
    at_size: int
    at_bits: int


@dataclass(frozen=True)
class Block:
    """Repetitions [first, first + count) at one sample size."""

    plan: Plan
    seed: int
    first: int
    count: int
    left_at_size: int = 0  # this device's share of the normals that are left at this size
    # The rest of the run, in order: for each bit width, the size that has the most work left.
    outlook: tuple[Work, ...] = ()


class Device(Protocol):
    """One engine on one CPU thread or one GPU."""

    @property
    def name(self) -> str: ...

    def compute(self, block: Block) -> Sums: ...

    def grain(self, n: int) -> int:
        """Return the fewest repetitions that keep the device busy, as measured at this size."""
