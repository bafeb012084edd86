"""The rows of the exports that come from a run's tallies."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from madgpu._arrays import Array
from madgpu._engines.sums import SM_MAD, Products, Sums
from madgpu._results.estimates import moments
from madgpu._results.export import Row
from madgpu._tables.levels import Level, parse_confidence, parse_level, parse_rate
from madgpu._tables.tails import supported_quantile
from madgpu._theory.histograms import (
    BINS,
    HISTOGRAMS,
    SAMPLE,
    SCALE,
    VALUE,
    Bins,
    Histograms,
    scale_bins,
)
from madgpu._theory.quadrature import mean_standard_deviation

Levels = str | float | Iterable[float] | None
CONFIDENCES = (0.9, 0.95, 0.99)
RATES = (0.05, 0.01, 0.0027)
PERS = {VALUE: "value", SAMPLE: "sample"}


@dataclass(frozen=True)
class Tallies:
    """A run's sums and histograms at one size. Estimator 0 is the sample median."""

    n: int
    sums: Sums
    bins: tuple[Bins, ...]

    def histograms(self, k: int) -> Histograms:
        assert self.sums.tallies is not None
        return Histograms(self.n, self.bins[k], self.sums.tallies[k])

    def flat(self) -> tuple[object, ...]:
        """Return the arguments of `from_flat`, which are only numbers, tuples and an array."""
        return self.n, self.sums.products, self.sums.tallies, [tuple(each) for each in self.bins]

    @classmethod
    def from_flat(
        cls, n: int, products: Products, counts: Array, bins: list[tuple[int, int, float, float]]
    ) -> "Tallies":
        return cls(n, Sums(products, counts), tuple(Bins(*each) for each in bins))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if bounds := state.pop("bounds", None):  # version 0.2 ends the sums with all the counts
            *products, counts = state["sums"]
            counts = counts.to_bytes(8 * len(bounds) * HISTOGRAMS * BINS, "little")
            state["sums"] = Sums.of(tuple(products), np.frombuffer(counts, "<i8"))
            state["bins"] = tuple(Bins(*scale_bins(state["n"]), bound) for bound in bounds)
        vars(self).update(state)

    def efficiencies(self, k: int) -> tuple[float, float, float, float]:
        """Return estimator k's efficiency relative to the SD, and then to the sample median's MAD.

        Each is a ratio of the variances of unbiased estimates, and is followed by its standard
        error.
        """
        means, covariance = moments(self.sums.products, k - 1 if k else None)
        sm = SM_MAD - 1
        own, middle = (covariance[i][i] / means[i] ** 2 for i in (-1, sm))
        vs_sd, vs_sm = (mean_standard_deviation(self.n) ** -2 - 1) / own, middle / own
        a, b = self.histograms(k).variance_error(), self.histograms(0).variance_error()
        # The two variances' errors correlate about as the square of the MADs' correlation.
        alike = covariance[-1][sm] ** 2 / covariance[-1][-1] / covariance[sm][sm]
        apart = math.sqrt(max(a * a + b * b - 2 * alike * a * b, 0)) if k else 0.0
        return vs_sd, vs_sd * a, vs_sm, vs_sm * apart


class Intervals:
    columns = (
        *("estimator", "n", "repetitions", "confidence", "low", "low_se", "high", "high_se"),
        *("efficiency_vs_sd", "efficiency_vs_sd_se", "efficiency_vs_sm", "efficiency_vs_sm_se"),
    )

    def __init__(self, confidence: Levels) -> None:
        given = listed(confidence, CONFIDENCES)
        self._confidences = [parse_level(each, "the confidence", 0.95) for each in given]
        self.levels = [level for each in self._confidences for level in self._ends(each)]
        self.options = {"confidence": ",".join(map(repr, self._confidences))}

    def rows(self, name: str, k: int, tallies: Tallies, factor: float) -> Iterator[Row]:
        histograms = tallies.histograms(k)
        for confidence in self._confidences:
            ends = []
            for level in self._ends(confidence):
                raw = supported_quantile(histograms, *level)
                ends += [1 / raw / factor, histograms.standard_error(*level) / raw**2 / factor]
            cells = (
                name,
                tallies.n,
                histograms.repetitions,
                confidence,
                *ends,
                *tallies.efficiencies(k),
            )
            yield dict(zip(self.columns, cells, strict=True))

    @staticmethod
    def _ends(confidence: float) -> list[Level]:
        tail = parse_confidence(confidence)
        return [(SCALE, 1 - tail), (SCALE, tail)]


class Cutoffs:
    columns = ("estimator", "n", "repetitions", "per", "rate", "cutoff", "se")

    def __init__(self, rate: Levels, per: str | None) -> None:
        rates, pers = listed(rate, RATES), list(PERS.values()) if per is None else [per]
        self.levels = [parse_rate(level, each) for each in pers for level in rates]
        typed = ",".join(repr(p) for _, p in self.levels[: len(rates)])
        self.options = {"rate": typed, "per": per and str(per).strip()}

    def rows(self, name: str, k: int, tallies: Tallies, factor: float) -> Iterator[Row]:
        histograms = tallies.histograms(k)
        for kind, p in self.levels if tallies.n > 2 else ():
            found = supported_quantile(histograms, kind, p), histograms.standard_error(kind, p)
            cells = (
                name,
                tallies.n,
                histograms.repetitions,
                PERS[kind],
                p,
                *(x / factor for x in found),
            )
            yield dict(zip(self.columns, cells, strict=True))


def listed(levels: Levels, default: tuple[float, ...]) -> Sequence[object]:
    if isinstance(levels, str):
        # A comma after a lone 0 is a decimal comma, which parse_level refuses as it stands.
        return re.split(r"(?<!\b0)[,;]\s*|\s+(?=[\d.])", levels.strip())
    if levels is None:
        return default
    return list(levels) if isinstance(levels, Iterable) else [levels]
