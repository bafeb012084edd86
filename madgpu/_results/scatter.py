"""Measures of an estimator's scatter that exist under any parent, from its scale's histogram."""

import math

import numpy as np

from madgpu._errors import UsageError
from madgpu._estimators import Estimator
from madgpu._results.tallies import Figure, Tallies
from madgpu._tables.levels import Level
from madgpu._theory.bins import SCALE

QUARTILES_CORRELATE = 1 / 3  # in any large sample


def log_variance(tallies: Tallies, k: int) -> Figure:
    """Return the variance of a statistic's logarithm."""
    histograms = tallies.histograms(k)
    edges, (_, shares) = np.log(histograms.bins.range.edges), histograms.scales
    middles = (edges[1:] + edges[:-1]) / 2
    distances = np.abs(middles - shares @ middles)
    variance = shares @ distances**2
    noise = math.sqrt(shares @ (distances**2 - variance) ** 2 / histograms.repetitions)

    # Sheppard's correction for the bins' widths is taken to be right to a quarter. The end bins
    # also hold what lies beyond them, which is taken to be one standard deviation further out.
    of_bins = shares @ np.diff(edges) ** 2 / 12
    ends = [0, -1]
    beyond = shares[ends] @ (2 * distances[ends] * math.sqrt(variance) + variance)
    if variance < 2 * of_bins:
        return Figure(reason="The estimates lie too close together for the histogram's bins.")
    return Figure(float(variance - of_bins), math.hypot(noise, of_bins / 4, beyond))


def interquartile_range(tallies: Tallies, k: int, estimator: Estimator) -> Figure:
    """Return the interquartile range of a raw statistic."""
    try:
        low, high = (tallies.quantile(k, Level(SCALE, p)) for p in (0.25, 0.75))
    except UsageError:
        return Figure(reason="A quartile lies beyond the histogram's bins.")
    noise = math.sqrt(low.se**2 + high.se**2 - 2 * QUARTILES_CORRELATE * low.se * high.se)
    of_bins = tallies.bins[k].range.interpolation_error
    lasting = high.value * math.hypot(of_bins, tallies.table_error(estimator))
    return Figure(high.value - low.value, math.hypot(noise, lasting))
