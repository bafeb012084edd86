"""The variances and efficiencies of a run's estimators. One that cannot be given has a reason."""

import math

from madgpu._engines.sums import SD, SM_MAD
from madgpu._estimators import SM, Estimator
from madgpu._results.estimates import moments, plain
from madgpu._results.tallies import Figure, Tallies, among_others


def relative_variance(tallies: Tallies, k: int, estimator: Estimator) -> Figure:
    """Return a statistic's variance over its squared mean."""
    if reason := tallies.why_no_variance(k, estimator):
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
    for term, other in (SD, tallies.variance_of_sd()), (SM_MAD, relative_variance(tallies, 0, SM)):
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
    if tallies.why_no_mean(k, estimator):
        return [variance, variance]
    root = math.sqrt(tallies.sums.count)
    of_mean = plain(tallies.products, among_others(k))
    mean = factor * tallies.unit(k) / of_mean.factor
    sd = mean * of_mean.noise / of_mean.factor
    of_table = mean * tallies.table_error(estimator, is_median=False)
    bias = Figure(mean - 1, math.hypot(sd / root, of_table))
    if variance.reason:
        return [bias, variance]
    scales, shares = tallies.histograms(k).scales
    squares, rmse = (factor * scales - 1) ** 2, math.hypot(mean - 1, sd)
    scatter = math.sqrt(shares @ (squares - shares @ squares) ** 2)
    return [bias, Figure(rmse, math.hypot(scatter / root / (2 * rmse), of_table))]
