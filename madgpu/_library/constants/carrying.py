"""Carrying pairs of a centre and a scale from the size at which they were drawn to a larger one.

As n grows, the limit centre + k × scale nears its ideal: its bias shrinks like 1/n, its scatter and
its skewness like 1/√n, and its kurtosis like 1/n. A curve with those moments stands for the pairs.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from madgpu._arrays import Floats
from madgpu._library.constants.pairs import Pairs, Sampler
from madgpu._tables.levels import Level

GROUPS = 16  # into which the pairs are cut, to find a rate's standard error
SETTLED = 0.15  # how far a carried bias and scatter may be from the true ones, in scatters
SETTLED_SKEWNESS = 0.3  # and how far a carried skewness may be
_SCORES = np.linspace(-8, 8, 4001)  # so fine, because a chance can fall like a step
_CUBIC = _SCORES**3 - 3 * _SCORES
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


@dataclass(frozen=True)
class Carried:
    """Pairs from samples of `rung` values, as a model of larger samples."""

    sampler: Sampler
    rung: int
    pairs: Pairs
    # If the estimator's scatter tends to the sample median's: the pairs of both, on some samples.
    beside_median: tuple[Pairs, Pairs] | None = None

    def rate(self, n: float, level: Level, k: float, has_kurtosis: bool = True) -> float:
        """Return the rate of false alarms in samples of n, with a cutoff of k raw scales."""
        bounds, shrink = self.pairs.bounds(k), math.sqrt(self.rung / n)
        mean, scatter, skewness, kurtosis = _moments(bounds)
        # This is Cornish and Fisher's expansion. An exponential keeps it from turning back.
        bend = skewness * shrink / 3
        scores = np.expm1(bend * _SCORES - bend**2 / 2) / bend if bend else _SCORES
        if has_kurtosis:
            beyond_bend = (kurtosis - 16 / 9 * skewness**2) * shrink**2
            scores = scores + beyond_bend / 24 * _CUBIC

        if self.beside_median and scatter:  # an advantage over it fades like 1/√n
            own, of_median = (float(each.bounds(k).std()) for each in self.beside_median)
            scatter *= (of_median / own) ** (1 - shrink)
        ideal = k * self.sampler.limit
        at_n = ideal + (mean - ideal) * shrink**2 + scatter * shrink * scores
        pull = self.pairs.pull_on_bound(k) * shrink**2
        return float(_WEIGHTS @ self.sampler.chances(n, level, at_n, pull))

    def error(self, n: float, level: Level, k: float) -> float:
        """Return the relative standard error of `rate`, by the jackknife."""
        logs = [
            math.log(max(self._without(group).rate(n, level, k), 1e-300)) for group in range(GROUPS)
        ]
        return float(np.std(logs)) * math.sqrt(GROUPS - 1)

    def foretells(self, later: "Carried") -> bool:
        """Tell whether the centre and the scale at a later rung are as these pairs predict."""
        shrink = math.sqrt(self.rung / later.rung)
        for early, late, ideal in (
            (self.pairs.centres, later.pairs.centres, 0.0),
            (self.pairs.scales, later.pairs.scales, self.sampler.limit),
        ):
            (mean, scatter, skewness, _), true = _moments(early - ideal), _moments(late - ideal)
            gaps = mean * shrink**2 - true[0], scatter * shrink - true[1]
            if max(map(abs, gaps)) > SETTLED * true[1]:
                return False
            if abs(skewness * shrink - true[2]) > SETTLED_SKEWNESS:
                return False
        return True

    def _without(self, group: int) -> "Carried":
        size = len(self.pairs) // GROUPS
        left_out = slice(group * size, (group + 1) * size)
        centres, scales = (np.delete(e, left_out) for e in (self.pairs.centres, self.pairs.scales))
        return replace(self, pairs=Pairs(centres, scales, self.pairs.pull))


def _moments(values: Floats) -> tuple[float, float, float, float]:
    """Return the mean, the standard deviation, the skewness and the excess kurtosis."""
    deviations = values - (mean := float(values.mean()))
    squares = deviations * deviations
    if not (variance := float(squares.mean())):
        return mean, 0.0, 0.0, 0.0
    skewness = float(squares @ deviations) / len(values) / variance**1.5
    kurtosis = float(squares @ squares) / len(values) / variance**2 - 3
    return mean, math.sqrt(variance), min(max(skewness, -3), 3), kurtosis
