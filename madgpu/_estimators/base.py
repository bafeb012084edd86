"""What the library and the simulation need to know of any scale estimator."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from madgpu._arrays import Array, ArrayModule
from madgpu._estimators.batch import Batch
from madgpu._sorting.deviations import Origin
from madgpu._sorting.sorting import Rows
from madgpu._theory.bins import Bins
from madgpu._theory.weights import Weights, type7_weights

# The numbers that define an estimator at one size. Most are rank weights. Any others travel in the
# same form, from `packed`, because that is what the kernel reads and a checkpoint stores.
Constants = Weights


def packed(*numbers: float) -> Constants:
    """Make constants of numbers that are not rank weights."""
    return Constants(0, np.array(numbers))


class Terms(NamedTuple):
    """What one estimator computes from each sample of a batch."""

    control: Array
    statistic: Array
    deviations: Array  # from the estimator's centre, by rank


@dataclass(frozen=True)
class Estimator(ABC):
    """An estimator of scale. docs/architecture.md lists what a new one needs."""

    name: str

    is_mad: ClassVar[bool] = False  # then it names a quantile estimator too, and has exact factors
    is_in_kernel: ClassVar[bool] = False  # then the fused engine can simulate it
    is_users: ClassVar[bool] = False  # then no kernel or table has it
    kernel_bit: ClassVar[int] = 0  # as in kernels/plan.h. The sums are in this order
    limit: ClassVar[float] = math.nan  # its factor, as n grows
    efficiency: ClassVar[float] = math.nan  # beside the standard deviation, as n grows
    # On rounded data its σ² is off by less than this many squared steps, however large the sample.
    # scripts/check_rounding.py checks that.
    rounding_doubt: ClassVar[float] = 0.04

    def __init_subclass__(cls) -> None:
        # The kernel computes only the statistics that were written into it. Even a subclass of
        # one of those may compute something else.
        cls.is_in_kernel = vars(cls).get("is_in_kernel", False)

    @property
    def format_version(self) -> int:
        """The oldest checkpoint format that can hold this estimator's sums."""
        return 1 if self.is_mad else 3

    def weights(self, n: int, p: float = 0.5) -> Weights:
        """Return the rank weights of the p-quantile. The median is the estimator's centre."""
        return _type7_weights(n, p)

    def runnable(self) -> "Estimator":
        """Return this estimator with its code loaded. Do so only if the caller named it."""
        return self

    # On users' data.

    @abstractmethod
    def measure(self, rows: Rows) -> tuple[Origin, Array, Array]:
        """Return an origin, and each row's centre and raw statistic as offsets from it."""

    def centre(self, rows: Rows) -> tuple[Origin, Array]:
        """Return an origin, and each row's centre as an offset from it."""
        xp, x, weights = rows.xp, rows.ordered(), self.weights(rows.n)
        origin = Origin.at(xp, x, rows.n // 2)
        return origin, origin.offsets(xp, x[:, weights.ranks]).dot(xp.asarray(weights.values))

    def rough_factor(self, n: int) -> float:
        """Return a factor that is near enough to relate a rounding step to σ."""
        return self.limit

    def rounding_variance(
        self, xp: ArrayModule, centre: Array, raw: Array, step: Array | float
    ) -> Array | float:
        """Return what rounding and the spreading of ties add to the estimate of σ², in steps².

        Each adds Sheppard's 1/12. `centre` is an offset from one of the readings.
        """
        return 1 / 6

    @abstractmethod
    def breakdown(self, n: int) -> int:
        """Return how many wild values it survives. One more can make it as large as they are."""

    # In a simulation.

    def simulated(self, rows: Rows) -> tuple[Array, Array]:
        """Return the centre and the raw statistic of each sample from a parent."""
        origin, centre, raw = self.measure(rows)
        return origin.value(centre), origin.length(raw)

    @abstractmethod
    def constants(self, n: int, engine: str) -> Constants:
        """Return the numbers that define its terms at this size. A checkpoint stores them."""

    @abstractmethod
    def control_mean(self, n: int, constants: Constants) -> float:
        """Return the exact mean of its own control variate on n standard normal values."""

    @abstractmethod
    def terms(self, batch: Batch, constants: Constants) -> Terms:
        """Compute its control and its raw statistic for each simulated sample."""

    @abstractmethod
    def bins(self, n: int, constants: Constants) -> Bins:
        """Return the range of its histograms at this size."""


_type7_weights = lru_cache(maxsize=128)(type7_weights)
