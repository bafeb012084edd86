"""Median absolute deviations, by the sample median or by Harrell and Davis's."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from madgpu._arrays import Array, ArrayModule
from madgpu._estimators.base import Estimator, Terms
from madgpu._estimators.batch import Batch
from madgpu._sorting.deviations import Origin, median_and_mad
from madgpu._sorting.sorting import Rows
from madgpu._theory.bins import Bins, scale_bins
from madgpu._theory.quadrature import mean_weighted_deviations
from madgpu._theory.weights import Weights, beta_weights


@dataclass(frozen=True)
class Mad(Estimator):
    """The MAD by the sample median, and the base of the other MADs.

    A MAD's control variate is its twin: its own weights, applied to the deviations from the sample
    median.
    """

    is_mad = True
    is_in_kernel = True
    limit = 1.482602218505602  # 1 / the normal's upper quartile
    efficiency = 8 * math.exp(-(limit**-2)) / (2 * math.pi * limit**2)

    def measure(self, rows: Rows) -> tuple[Origin, Array, Array]:
        return median_and_mad(rows, self.weights(rows.n))

    def rounding_variance(
        self, xp: ArrayModule, centre: Array, raw: Array, step: Array | float
    ) -> Array | float:
        """Return what rounding adds to σ², in squared steps, from where the quartiles lie.

        Spreading the ties makes the distribution function straight across each step. A quartile at
        the share t of the way through its step is moved outwards by that, which adds t (1 - t).
        """
        quartiles = centre - raw, centre + raw
        lower, upper = ((each / step + 0.5) % 1 for each in quartiles)
        return xp.nan_to_num((lower * (1 - lower) + upper * (1 - upper)) / 2)

    def breakdown(self, n: int) -> int:
        return (n - 1) // 2

    def constants(self, n: int, engine: str) -> Weights:
        # The fused cut moves a factor by under 1e-8, and keeps subnormals, which CUDA flushes to
        # zero, out of the kernel. The array cut is below float64's rounding.
        return self.weights(n).trimmed(1e-8 if engine == "fused" else 1e-18)

    def control_mean(self, n: int, constants: Weights) -> float:
        return mean_weighted_deviations(n, constants)

    def terms(self, batch: Batch, constants: Weights) -> Terms:
        mad = batch.median_from_middle(constants)
        return Terms(mad, mad, batch.from_middle)

    def bins(self, n: int, constants: Weights) -> Bins:
        bound = 2 * float(np.float32(constants.values[0])) if constants.first == 0 else 0.0
        return Bins(*scale_bins(n), bound)


@dataclass(frozen=True)
class HarrellDavis(Mad):
    width: float | None  # that of the interval to which it is trimmed, or None for 1/√n

    is_in_kernel = True

    def weights(self, n: int, p: float = 0.5) -> Weights:
        return _weights(self.width or 1 / math.sqrt(n), n, p) if n > 1 else super().weights(n, p)

    def measure(self, rows: Rows) -> tuple[Origin, Array, Array]:
        return median_and_mad(rows, self.weights(rows.n), in_order=True)

    def simulated(self, rows: Rows) -> tuple[Array, Array]:
        # A run keeps the order of addition that its stream has always had.
        origin, centre, raw = super().measure(rows)
        return origin.value(centre), origin.length(raw)

    def breakdown(self, n: int) -> int:
        """Count the ranks above the interval. Those within it all have weight, however little."""
        trimmed = n * (1 - (self.width or 1 / math.sqrt(n))) / 2
        return min(math.floor(trimmed + 1e-9), (n - 1) // 2)

    def terms(self, batch: Batch, constants: Weights) -> Terms:
        twin, deviations = batch.median_from_middle(constants), batch.deviations(constants)
        return Terms(twin, batch.median_of(deviations, constants), deviations)


@lru_cache(maxsize=128)
def _weights(width: float, n: int, p: float) -> Weights:
    return beta_weights(n, (n + 1) * p, (n + 1) * (1 - p), width)
