"""What the library and the simulation need to know of any scale estimator."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

from madgpu._arrays import Array, ArrayModule
from madgpu._estimators.batch import Batch
from madgpu._estimators.deviations import Origin
from madgpu._estimators.sorting import Rows
from madgpu._theory.histograms import Bins
from madgpu._theory.weights import Weights, type7_weights


class Terms(NamedTuple):
    """What one estimator gets from each sample of a batch."""

    control: Array
    statistic: Array
    deviations: Array  # from the estimator's centre, by rank


@dataclass(frozen=True)
class Estimator(ABC):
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
        """The first checkpoint format that can hold its sums."""
        return 1 if self.is_mad else 3

    def weights(self, n: int, p: float = 0.5) -> Weights:
        """Those of its centre."""
        return _type7_weights(n, p)

    def runnable(self) -> "Estimator":
        """With its code. Call this only on an estimator that the caller named."""
        return self

    @property
    def is_runnable(self) -> bool:
        return True

    # On users' data.

    @abstractmethod
    def measure(self, rows: Rows) -> tuple[Origin, Array, Array]:
        """The centre and the raw statistic of each row, as offsets from an origin."""

    def centre(self, rows: Rows) -> tuple[Origin, Array]:
        xp, x, weights = rows.xp, rows.ordered(), self.weights(rows.n)
        origin = Origin.at(xp, x, rows.n // 2)
        return origin, origin.offsets(xp, x[:, weights.ranks]).dot(xp.asarray(weights.values))

    def rounding_variance(
        self, xp: ArrayModule, centre: Array, raw: Array, step: Array | float
    ) -> Array | float:
        """What rounding, then spreading the ties, adds to its estimate of σ², in squared steps.

        Each adds Sheppard's 1/12. The centre is measured from one of the readings.
        """
        return 1 / 6

    # In a simulation.

    @abstractmethod
    def constants(self, n: int, engine: str) -> Weights:
        """The numbers that fix its terms at this size. A checkpoint keeps them."""

    @abstractmethod
    def control_mean(self, n: int, constants: Weights) -> float: ...

    @abstractmethod
    def terms(self, batch: Batch, constants: Weights) -> Terms: ...

    @abstractmethod
    def bins(self, n: int, constants: Weights) -> Bins: ...


_type7_weights = lru_cache(maxsize=128)(type7_weights)
