"""Comparing a run's tallies of the sample median with its exact distribution."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import newton
from scipy.special import ndtr, ndtri
from scipy.stats import binom

from madgpu._checks.comparison import z_limit
from madgpu._checks.report import Check
from madgpu._estimators import SM
from madgpu._tables import exact_tails
from madgpu._tables.shipped_tails import raw_quantile
from madgpu._theory.bins import NORMAL_CLOSENESS, SAMPLE, SCALE, VALUE
from madgpu._theory.histograms import Histograms

# The comparisons are at the bins' edges that lie nearest to these chances.
CHANCES = {
    SCALE: (1e-8, 1e-6, 1e-4, 0.01, 0.16, 0.5, 0.84, 0.99, 1 - 1e-4, 1 - 1e-6, 1 - 1e-8),
    VALUE: (1e-9, 5.7e-7, 6.3e-5, 0.0027, 0.04),
    SAMPLE: (1e-9, 5.7e-7, 6.3e-5, 0.0027, 0.04, 0.4),
}
FEWEST_VALUES = 500  # in a tail. They come in clusters, so fewer are too far from normal


def check_tallies(histograms: Sequence[Histograms]) -> Iterator[Check]:
    deviations = [
        (each.n, z)
        for each in histograms
        for kind in (CHANCES if each.n > 2 else [SCALE])
        for p in CHANCES[kind]
        if not math.isnan(z := _deviation(each, kind, p))
    ]
    if not deviations:
        return
    limit = z_limit(len(deviations))
    if apart := sorted({n for n, z in deviations if z > limit}):
        yield (
            False,
            (
                f"n = {', '.join(map(str, apart[:10]))}: the sample median's tallies differ "
                "from its exact distribution. Run these sizes again on another device."
            ),
        )
    yield (
        not apart,
        (
            f"{sum(z <= limit for _, z in deviations)} of {len(deviations)} tails of the sample "
            "median's tallies agree with the exact distribution. The largest gap is "
            f"{max(z for _, z in deviations):.1f} standard errors; the limit is {limit:.1f}."
        ),
    )


def _deviation(histograms: Histograms, kind: int, near: float) -> float:
    """Return how many standard errors one tail's count lies from its exact probability.

    The tail ends at the bin edge whose probability is closest to `near`. The exact table's own
    error is allowed for. The result is NaN if the tail cannot be judged.
    """
    n, count = histograms.n, histograms.repetitions
    bounds = histograms.bins.range.edges if kind == SCALE else 1 / NORMAL_CLOSENESS.range.edges
    edge = int(np.argmin(np.abs(np.log(bounds / raw_quantile(SM, kind, near, n)))))
    if not 0 < edge < len(bounds) - 1:
        return math.nan
    hits, slack = (
        int(histograms.counts[kind, :edge].sum()),
        1e-5 if near <= 0.05 or kind == SCALE else 1e-3,
    )
    least, most = sorted(_chance(n, kind, bounds[edge] * (1 + k * slack), near) for k in (-1, 1))
    if kind != VALUE:
        tail = min(binom.cdf(hits, count, least), binom.sf(hits - 1, count, most), 0.5)
        return -float(ndtri(tail))
    if least * n * count < FEWEST_VALUES:
        return math.nan
    rate = hits / n / count
    error = 1.2 * histograms.rate_error(most)  # widened, because it comes from a model
    return max(least - rate, rate - most, 0) / error


def _chance(n: int, kind: int, quantile: float, near: float) -> float:
    """Return the exact tail probability of a quantile, by the secant method from `near`."""
    low, *_, high = exact_tails.PANELS[kind]

    def miss(score: float) -> float:
        return math.log(
            raw_quantile(SM, kind, min(max(float(ndtr(score)), low), high), n) / quantile
        )

    return float(ndtr(newton(miss, ndtri(near), x1=ndtri(near) - 0.01, tol=1e-8, disp=False)))
