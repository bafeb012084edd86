"""The rows of the exports that come from a run's tallies."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from madgpu._engines.sums import SM_MAD, Sums
from madgpu._results.estimates import moments
from madgpu._results.export import Row
from madgpu._theory.estimators import parse_estimator
from madgpu._theory.histograms import BINS, HISTOGRAMS, SCALE, Bins, Histograms, scale_bins
from madgpu._theory.quadrature import mean_standard_deviation
from madgpu._theory.tables import exact_factor
from madgpu._theory.tails import parse_confidence, parse_level, parse_rate, supported_quantile

Levels = str | float | Iterable[float] | None
CONFIDENCES = (0.9, 0.95, 0.99)
RATES = (0.05, 0.01, 0.0027)
INTERVAL_COLUMNS = (
    *("estimator", "n", "repetitions", "confidence", "low", "low_se", "high", "high_se"),
    *("efficiency_vs_sd", "efficiency_vs_sd_se", "efficiency_vs_sm", "efficiency_vs_sm_se"),
)
CUTOFF_COLUMNS = ("estimator", "n", "repetitions", "per", "rate", "cutoff", "se")


@dataclass(frozen=True)
class Tallies:
    """All that a run knows of one size. Estimators are numbered from 0, the sample median."""

    n: int
    sums: Sums
    bins: tuple[Bins, ...]

    def histograms(self, k: int) -> Histograms:
        assert self.sums.tallies is not None
        return Histograms(self.n, self.bins[k], self.sums.tallies[k])

    def __setstate__(self, state: dict[str, Any]) -> None:
        if bounds := state.pop("bounds", None):  # version 0.2 ends the sums with all the counts
            *products, counts = state["sums"]
            counts = counts.to_bytes(8 * len(bounds) * HISTOGRAMS * BINS, "little")
            state["sums"] = Sums.of(tuple(products), np.frombuffer(counts, "<i8"))
            state["bins"] = tuple(Bins(*scale_bins(state["n"]), bound) for bound in bounds)
        vars(self).update(state)

    def efficiencies(self, k: int) -> tuple[float, float, float, float]:
        """The variance of the unbiased standard deviation over that of this corrected scale, then
        that of the sample median's MAD over it. Each is followed by its standard error."""
        means, covariance = moments(self.sums.products, k - 1 if k else None)
        sm = SM_MAD - 1
        own, middle = (covariance[i][i] / means[i] ** 2 for i in (-1, sm))
        vs_sd, vs_sm = (mean_standard_deviation(self.n) ** -2 - 1) / own, middle / own
        a, b = self.histograms(k).variance_error(), self.histograms(0).variance_error()
        # The two variances' errors correlate about as the square of the MADs' correlation.
        alike = covariance[-1][sm] ** 2 / covariance[-1][-1] / covariance[sm][sm]
        apart = math.sqrt(max(a * a + b * b - 2 * alike * a * b, 0)) if k else 0.0
        return vs_sd, vs_sd * a, vs_sm, vs_sm * apart


def interval_rows(cases: Iterable[tuple[str, int, Tallies]], confidence: Levels) -> Iterator[Row]:
    levels = [
        parse_level(each, "the confidence", 0.95) for each in _listed(confidence, CONFIDENCES)
    ]
    for name, k, tallies in cases:
        histograms, factor = tallies.histograms(k), exact_factor(tallies.n, parse_estimator(name))
        for level in levels:
            tail, ends = parse_confidence(level), []
            for p in 1 - tail, tail:
                mad = supported_quantile(histograms, SCALE, p)
                ends += [1 / mad / factor, histograms.standard_error(SCALE, p) / mad**2 / factor]
            cells = name, tallies.n, histograms.repetitions, level, *ends, *tallies.efficiencies(k)
            yield dict(zip(INTERVAL_COLUMNS, cells, strict=True))


def cutoff_rows(
    cases: Iterable[tuple[str, int, Tallies]], rate: Levels, per: str | None
) -> Iterator[Row]:
    pers = ["value", "sample"] if per is None else [str(per).strip().lower()]
    rates = _listed(rate, RATES)
    levels = [(each, *parse_rate(level, each)) for each in pers for level in rates]
    for name, k, tallies in cases:
        histograms, factor = tallies.histograms(k), exact_factor(tallies.n, parse_estimator(name))
        for each, kind, p in levels if tallies.n > 2 else ():
            found = supported_quantile(histograms, kind, p), histograms.standard_error(kind, p)
            cells = name, tallies.n, histograms.repetitions, each, p, *(x / factor for x in found)
            yield dict(zip(CUTOFF_COLUMNS, cells, strict=True))


def _listed(levels: Levels, default: tuple[float, ...]) -> Sequence[object]:
    if isinstance(levels, str):
        # A comma after a lone 0 is a decimal comma, which parse_level refuses as it stands.
        return re.split(r"(?<!\b0)[,;]\s*|\s+(?=[\d.])", levels.strip())
    if levels is None:
        return default
    return list(levels) if isinstance(levels, Iterable) else [levels]
