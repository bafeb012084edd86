"""Factors and standard errors from the sums.

Only integers and correctly rounded Python floats are used, so that the stopping rule decides
alike on every machine.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

from madgpu._engines.sums import (
    CONTROL,
    FRACTION_BITS,
    NARROW_IQR,
    SD,
    SM_MAD,
    STATISTIC,
    WIDE_IQR,
    Products,
    matrix,
    places,
)

# The most that the kernel's approximations move a factor: see scripts/measure_errors.py.
KERNEL_ERROR = 2e-7
# With fewer repetitions than these, an estimated variance is too often far too small.
FEWEST_FOR_SE = 100
FEWEST_FOR_CONTROLS = 2000
# A control adds nothing when the earlier ones leave only its rounding, which is of this variance.
_COLLINEAR = 100 * 4.0**-FRACTION_BITS


@dataclass(frozen=True)
class Simulated:
    """A factor from `count` repetitions, each of which adds `noise` (a standard deviation)."""

    factor: float
    noise: float
    count: int
    least_se: float = KERNEL_ERROR
    method: str = "plain"
    table_se: float = 0.0  # what a parent's table adds, however many repetitions there are

    def per(self, unit: float) -> "Simulated":
        """Convert to the factor of the raw statistic, if the sums count it in this unit."""
        factor, noise, least_se = self.factor / unit, self.noise / unit, self.least_se / unit
        return Simulated(factor, noise, self.count, least_se, self.method)

    @property
    def se(self) -> float:
        if self.count < FEWEST_FOR_SE:
            return math.nan
        se = max(self.noise / math.sqrt(self.count), self.least_se)
        return math.hypot(se, self.table_se) if self.table_se else se


def _from_mean(mean: float, variance: float, count: int) -> Simulated:
    """Take the reciprocal of a mean statistic, and find its noise by the delta method."""
    factor = 1 / mean if mean > 0 else math.nan
    return Simulated(factor, factor * factor * math.sqrt(max(variance, 0.0)), count)


def moments(sums: Products, other: int | None) -> tuple[list[float], list[list[float]]]:
    """Return the means and covariances of the terms after the constant. The statistic is last."""
    (count, *totals), *rows = matrix(sums, other)
    scale = count * max(count - 1, 1) << 2 * FRACTION_BITS
    covariance = [
        [
            (count * product - row[0] * total) / scale
            for product, total in zip(row[1:], totals, strict=True)
        ]
        for row in rows
    ]
    return [total / (count << FRACTION_BITS) for total in totals], covariance


def plain(sums: Products, other: int | None) -> Simulated:
    """Estimate a factor as the paper does. `other` numbers the estimator, and is None for sm."""
    count, row = sums[0], places(other)[-1]
    total, squares = sums[row[0]], sums[row[-1]]
    variance = (count * squares - total * total) / (count * max(count - 1, 1) << 2 * FRACTION_BITS)
    return _from_mean(total / (count << FRACTION_BITS), variance, count)


@lru_cache(maxsize=64)  # the stopping rule and the results ask in turn
def controlled(sums: Products, exact_means: tuple[float, ...], other: int) -> Simulated:
    """Estimate a factor with control variates.

    The errors of the controls' means are known. By regression, they predict most of the error in
    the statistic's mean, which is then taken off.
    """
    count = sums[0]
    if count < FEWEST_FOR_CONTROLS:
        return plain(sums, other)
    means, covariance = moments(sums, other)
    # The fit may be exact on all but a few samples, none of them drawn yet. Allow for one.
    unseen = _from_mean(means[-1], covariance[-1][-1], count).noise / count
    known = [*exact_means[:SM_MAD], exact_means[SM_MAD + other], 0.0]
    errors = [mean - exact for mean, exact in zip(means, known, strict=True)]

    # Gaussian elimination regresses everything after a control on it. The sample-median MAD goes
    # first because other MADs can equal it.
    remaining, used = (
        [term - 1 for term in (SM_MAD, SD, WIDE_IQR, NARROW_IQR, CONTROL, STATISTIC)],
        0,
    )
    while len(remaining) > 1:
        k = remaining.pop(0)
        if covariance[k][k] > _COLLINEAR:
            used += 1
            for i in remaining:
                slope = covariance[i][k] / covariance[k][k]
                errors[i] -= slope * errors[k]
                for j in remaining:
                    covariance[i][j] -= slope * covariance[k][j]

    # Estimating the slopes costs degrees of freedom, and adds variance of its own.
    inflation = (count - 1) / (count - used - 1) * (count - 2) / (count - used - 2)
    result = _from_mean(errors[-1], covariance[-1][-1] * inflation, count)
    return Simulated(result.factor, result.noise, count, max(KERNEL_ERROR, unseen), "controlled")
