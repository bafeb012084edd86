"""What every kind of run must tell the engines, the checkpoint and the exports."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from madgpu._arrays import Array, ArrayModule
from madgpu._engines.sums import Sums, no_sums
from madgpu._estimators import SM, Estimator
from madgpu._parents.table import Parent
from madgpu._theory.bins import Bins, ParentBins
from madgpu._theory.weights import Weights, beta_weights


def in_order(estimators: Sequence[Estimator]) -> tuple[Estimator, ...]:
    """Put estimators in the order of their sums.

    The sample median is always added, and comes first, because it is a control for the others.
    """
    return tuple(sorted(dict.fromkeys((SM, *estimators)), key=lambda each: each.kernel_bit))


@dataclass(frozen=True)
class Sampling(ABC):
    """What a run draws, and what it tallies."""

    kernel_kind: ClassVar[int]  # as in kernels/plan.h
    least_format: ClassVar[int] = 1  # of a checkpoint that holds such a run
    has_known_values: ClassVar[bool] = False  # then shipped tables apply to it
    sides: ClassVar[tuple[str, ...]]  # that have cutoffs of their own
    pers: ClassVar[tuple[str, ...]]  # what the rates of its cutoffs may be for
    why_no_cutoffs: ClassVar[str] = ""

    @property
    @abstractmethod
    def histograms(self) -> int:
        """The number of histograms that each estimator has."""

    @abstractmethod
    def most_sizes(self, estimators: Sequence[str]) -> int:
        """Return how many sizes a checkpoint with these estimators can hold."""

    @abstractmethod
    def plan(self, n: int, estimators: tuple[Estimator, ...], engine: str) -> "Plan":
        """Compute the constants for one size. The estimators are as `in_order` has them."""

    @abstractmethod
    def constants(self, estimator: Estimator, n: int, engine: str) -> Weights:
        """Return the numbers that define an estimator at one size."""

    def draws_as(self, other: object) -> bool:
        """Tell whether another run draws and tallies the same."""
        return self == other

    def is_of(self, parent: Parent) -> bool:
        """Tell whether this is the run that naming a parent asks for."""
        return False

    def check_size(self, n: int) -> None:  # noqa: B027
        """Refuse a sample size that this kind of run cannot draw."""

    @property
    def distribution(self) -> Parent | None:
        """The parent that is sampled, or None for the kernel's own normal."""
        return None

    @property
    def name(self) -> str | None:
        """What exports call the distribution. They leave the kernel's own normal unnamed."""
        return None

    @property
    def kernel_table(self) -> NDArray[np.float32]:
        """The table of quantiles that the kernel draws from. It needs none for the normal."""
        return np.zeros(0, np.float32)

    def weights(self, n: int, estimators: Sequence[Estimator], engine: str) -> tuple[Weights, ...]:
        """Compute a plan's weights, which takes far less time than the rest of it does."""
        # A control's mean follows the weights as used, so its tails can be cut hard at no cost.
        weights = [beta_weights(n, 0.75 * k, 0.25 * k).trimmed(1e-3) for k in (n + 1, 3 * (n + 1))]
        weights += [self.constants(each, n, engine) for each in estimators]
        if engine == "fused":
            weights = [Weights(w.first, w.values.astype(np.float32).astype(float)) for w in weights]
        return tuple(weights)

    def no_sums(self, others: int) -> Sums:
        return no_sums(others, self.histograms)


@dataclass(frozen=True, eq=False)
class Plan(ABC):
    """The constants for one sample size, and the exact means of the controls that they define."""

    sampling: Sampling
    n: int
    estimators: tuple[Estimator, ...]  # as `in_order` has them
    weights: tuple[Weights, ...]  # two upper quartiles, then each estimator's constants
    means: tuple[float, ...]  # of the four shared controls, then of each other estimator's own
    bins: tuple[Bins, ...] | tuple[ParentBins, ...]  # of each estimator

    draws_uniforms: ClassVar[bool]  # whether the array engine draws those for it, or normals

    @property
    @abstractmethod
    def draws(self) -> int:
        """The random numbers that the array engine draws for each repetition."""

    @abstractmethod
    def terms_and_tallies(
        self, xp: ArrayModule, drawn: Array, first: int
    ) -> tuple[list[Array], Array]:
        """Return the terms of some repetitions, without the constant 1, and their histograms.

        `drawn` has a row of random numbers for each, and `first` is the index of the first.
        """

    @property
    @abstractmethod
    def kernel_bins(self) -> list[int]:
        """The bins of every estimator, as the kernel reads them."""

    @cached_property
    def kernel_weights(self) -> NDArray[np.float32]:
        """Every set of weights, end to end, and then any table of a parent."""
        parts = [each.values for each in self.weights] + [self.sampling.kernel_table]
        return np.concatenate(parts).astype(np.float32)

    @cached_property
    def windows(self) -> NDArray[np.int32]:
        """The kernel's `Window` for each set of weights."""
        offsets = np.cumsum([0] + [len(each.values) for each in self.weights])
        rows = [(each.first, each.last, offsets[k]) for k, each in enumerate(self.weights)]
        return np.array(rows, dtype=np.int32)

    def fits(self, k: int, function: Estimator) -> bool:
        """Tell whether a user's function has the values of estimator k on this run's samples.

        For normal samples, the function's unit has shown that already.
        """
        return True

    @property
    def others(self) -> int:
        """The number of estimators besides the sample median."""
        return len(self.estimators) - 1

    @property
    def tallied(self) -> bool:
        return self.sampling.histograms > 0

    @property
    def constants(self) -> Iterator[tuple[Estimator, Weights]]:
        return zip(self.estimators, self.weights[2:], strict=True)

    @property
    def pairwise(self) -> int:
        return sum(each.kernel_bit for each in self.estimators)

    @property
    def bits(self) -> int:
        return (self.n - 1).bit_length()

    def no_sums(self) -> Sums:
        return self.sampling.no_sums(self.others)


def normal_bins(
    n: int, estimators: Sequence[Estimator], weights: Sequence[Weights]
) -> tuple[Bins, ...]:
    """Return the bins of normal samples, which follow from the estimators' constants."""
    return tuple(each.bins(n, own) for each, own in zip(estimators, weights[2:], strict=True))
