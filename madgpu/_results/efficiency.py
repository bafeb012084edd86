"""The variances and efficiencies of a run's estimators. One that cannot be given has a reason."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from madgpu._engines.sums import SD, SM_MAD
from madgpu._estimators import SM, Estimator
from madgpu._parents.table import HIGH, LEAST, LOW, Parent
from madgpu._results.estimates import moments, plain
from madgpu._results.tallies import Tallies, among_others
from madgpu._theory.quadrature import mean_standard_deviation


class Figure(NamedTuple):
    """A value and its standard error. Both are NaN if there is a reason why it is missing."""

    value: float = math.nan
    se: float = math.nan
    reason: str = ""


def relative_variance(tallies: Tallies, k: int, estimator: Estimator) -> Figure:
    """Return a statistic's variance over its squared mean."""
    has_variance, breakdown = tallies.has_variance(k), tallies.bins[k].breakdown
    if tallies.parent and estimator.is_mad:
        breakdown = max(breakdown, _ranks_without_pull(tallies.parent, tallies.n, estimator))
    if reason := _why_missing(tallies, estimator.name, has_variance, breakdown):
        return Figure(reason=reason)
    means, covariance = moments(tallies.products, among_others(k))
    variance = covariance[-1][-1] / means[-1] ** 2
    return Figure(variance, variance * tallies.histograms(k).variance_error())


def efficiencies(tallies: Tallies, k: int, estimator: Estimator) -> list[Figure]:
    """Return an estimator's efficiency relative to the SD, and then to the sample median's MAD.

    Each is a ratio of the variances of unbiased estimates.
    """
    own = relative_variance(tallies, k, estimator)
    _, covariance = moments(tallies.products, among_others(k))
    figures = []
    for term, other in (SD, _of_sd(tallies)), (SM_MAD, relative_variance(tallies, 0, SM)):
        if reason := own.reason or other.reason:
            figures.append(Figure(reason=reason))
            continue
        # The two variances' errors correlate about as the square of the statistics' do.
        both = covariance[-1][-1] * covariance[term - 1][term - 1]
        alike = covariance[-1][term - 1] ** 2 / both if both else 0.0
        error, other_error = own.se / own.value, other.se / other.value
        apart = error * error + other_error * other_error - 2 * alike * error * other_error
        is_itself = term == SM_MAD and not k
        ratio = other.value / own.value
        figures.append(Figure(ratio, 0.0 if is_itself else ratio * math.sqrt(max(apart, 0))))
    return figures


def bias_and_rmse(tallies: Tallies, k: int, estimator: Estimator, factor: float) -> list[Figure]:
    """Return the bias and the root mean square error of this factor times a scale, for σ = 1."""
    variance = relative_variance(tallies, k, estimator)
    if not tallies.has_variance(k):
        return [variance, variance]
    bins, root = tallies.bins[k], math.sqrt(tallies.sums.count)
    of_mean = plain(tallies.products, among_others(k))
    mean = factor * bins.unit * bins.spread / of_mean.factor
    sd = mean * of_mean.noise / of_mean.factor
    of_table = mean * tallies.table_error(estimator, is_median=False)
    bias = Figure(mean - 1, math.hypot(sd / root, of_table))
    if variance.reason:
        return [bias, variance]
    scales, shares = tallies.histograms(k).scales
    squares, rmse = (factor * scales - 1) ** 2, math.hypot(mean - 1, sd)
    scatter = math.sqrt(shares @ (squares - shares @ squares) ** 2)
    return [bias, Figure(rmse, math.hypot(scatter / root / (2 * rmse), of_table))]


def _of_sd(tallies: Tallies) -> Figure:
    """Return what `relative_variance` does, for the standard deviation."""
    if not tallies.parent:
        return Figure(mean_standard_deviation(tallies.n) ** -2 - 1, 0.0)
    if reason := _why_missing(tallies, "the standard deviation", tallies.sd_has_variance(), 0):
        return Figure(reason=reason)
    means, covariance = moments(tallies.products, None)
    some, variance = tallies.histogram_of_sd(), covariance[SD - 1][SD - 1] / means[SD - 1] ** 2
    error = some.variance_error() * math.sqrt(some.repetitions / tallies.sums.count)
    return Figure(variance, variance * error)


def _why_missing(tallies: Tallies, name: str, has_variance: bool, breakdown: int) -> str:
    if not has_variance:
        return f"Under this parent, {name} has no finite variance."
    if not tallies.parent:
        return ""
    # The rarest chance that the run is likely to have seen in one more value than it survives.
    reach = betaincinv(breakdown + 1, tallies.n - breakdown, 1 / tallies.sums.count)
    if tallies.parent.has_fourth_moment(breakdown, float(reach)):
        return ""
    if tallies.parent.has_fourth_moment(breakdown, LEAST):
        return f"The variance of {name} needs more repetitions to have a reliable error."
    return f"Under this parent, {name} has no fourth moment, so its variance has no reliable error."


def _ranks_without_pull(parent: Parent, n: int, mad: Estimator) -> int:
    """Count the outer ranks whose weight is too small for any value of the table to matter."""
    furthest = max(parent.distance(side, LEAST) for side in (LOW, HIGH))
    weights = mad.weights(n)
    pulls = np.cumsum(weights.values) * furthest
    return weights.first + int(np.count_nonzero(pulls < parent.interquartile_range))
