"""A run's sums and histograms at one size, and what every kind of run must make of them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from madgpu._engines.kinds.base import Plan
from madgpu._engines.sums import Products, Sums
from madgpu._estimators import Estimator
from madgpu._results.estimates import Simulated
from madgpu._results.precision import Precision
from madgpu._tables.levels import Level
from madgpu._tables.tails import Quantile
from madgpu._theory.bins import Bins, ParentBins
from madgpu._theory.histograms import Histograms


class Figure(NamedTuple):
    """A value and its standard error. Both are NaN if there is a reason why it is missing."""

    value: float = math.nan
    se: float = math.nan
    reason: str = ""


class Factors(NamedTuple):
    """An estimator's factor by the paper's method, and by the best one."""

    plain: Simulated
    best: Simulated


@dataclass(frozen=True)
class Tallies(ABC):
    """Estimator 0 is the sample median. The others are numbered in the order of the sums."""

    n: int
    sums: Sums
    bins: tuple[Bins, ...] | tuple[ParentBins, ...]

    @abstractmethod
    def estimates(self, plan: Plan) -> list[Factors]:
        """Return the factors of each estimator."""

    @abstractmethod
    def goal(self, target: Precision, plan: Plan, pilot: Products) -> int:
        """Return the count to run to for a target error, before asking again."""

    @abstractmethod
    def needed(self, target: Precision, plan: Plan) -> float:
        """Predict, from the sums so far, the repetitions that a target error takes in all."""

    @abstractmethod
    def quantile(self, k: int, level: Level) -> Quantile:
        """Return a quantile of an estimator's raw scale, or its cutoff in raw scales."""

    @abstractmethod
    def histograms(self, k: int) -> Histograms:
        """Return an estimator's histograms. If the sides have their own, those of the low one."""

    @abstractmethod
    def breakdown(self, k: int, estimator: Estimator) -> Figure:
        """Return how many wild values an estimator survives."""

    @abstractmethod
    def normal_factor(self, estimator: Estimator, own_factor: float) -> Figure:
        """Return an estimator's factor for normal data, given the one that this run found."""

    @abstractmethod
    def variance_of_sd(self) -> Figure:
        """Return the standard deviation's variance over its squared mean."""

    @abstractmethod
    def flat_bins(self) -> list[tuple[object, ...]]:
        """Return the bins as plain tuples, for a pickle."""

    # The rest holds for normal samples. A kind of run overrides what does not hold for it.

    @property
    def products(self) -> Products:
        """The sums of the products of the terms, as sums.py lays them out."""
        return self.sums.products

    def unit(self, k: int) -> float:
        """Return the raw scale that the sums count as 1."""
        return self.bins[k].unit

    def why_no_mean(self, k: int, estimator: Estimator) -> str:
        """Say why a statistic's mean has no standard error, or return nothing if it has one."""
        return ""

    def why_no_variance(self, k: int, estimator: Estimator) -> str:
        """Say the same of its variance."""
        return ""

    def table_error(self, estimator: Estimator, is_median: bool = True) -> float:
        """Return the relative error of a scale that no repetitions remove, if it is unusual."""
        return 0.0


def among_others(k: int) -> int | None:
    """Return an estimator's place among the others in the sums, or None for the sample median."""
    return k - 1 if k else None
