"""The histograms that a run tallies for one estimator and size, and the quantiles that they give.

For normal samples there are three: of the raw scale, of each value's closeness, and of each
sample's least closeness. Closeness is scale / |x - median| - bound, so outliers lie near 0. The
bound is the least that the ratio can be, with all values but one tied. Taking it off keeps the bins
fine where the ratio stops, as Harrell-Davis's does at small n.

Under a parent, each side has its own, and one more for the closeness of a new value.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from madgpu import _special
from madgpu._arrays import Floats
from madgpu._theory.bins import (
    BINS,
    CYCLE,
    FULL_IN_A_CYCLE,
    NEW,
    NEW_VALUES,
    NORMAL_CLOSENESS,
    SAMPLE,
    SCALE,
    VALUE,
    Closeness,
    SideBins,
    count_full,
)
from madgpu._theory.bins import Bins as Bins  # where released pickles look for it

FEWEST_IN_A_TAIL = 100  # with fewer, a rate is more than 10% off
# The most that the log odds may rise across a bin. Near a bound, the error of interpolation is
# an eighth of its square, or 4.5%.
STEEPEST = 0.6
FEWEST_CLEAN = 0.02  # the share of samples without an alarm that still shows how alarms cluster


@dataclass(frozen=True, eq=False)
class Histograms:
    """One estimator's histograms at one size, of both sides of normal samples."""

    n: int
    bins: Bins
    counts: NDArray[np.int64]  # by kind and bin

    past_the_bound: ClassVar[float] = 1e-9  # the share by which a cutoff at the bound is raised

    @cached_property
    def repetitions(self) -> int:
        return int(self.counts[SCALE].sum())

    def quantile(self, kind: int, p: float) -> float:
        """Return the p-quantile of the raw scale, or the cutoff in raw scales for the rate p.

        The result is NaN if it lies beyond the bins.
        """
        log_edges, log_odds = self._curves[kind]
        if kind in (VALUE, SAMPLE) and self.counts[SAMPLE, 0] == self.repetitions:
            # Every sample reaches the bound, and none passes it.
            return self._in_raw_terms(kind, 0) * (1 + self.past_the_bound)
        if not len(log_odds) or not 0 < p < 1:
            return math.nan
        at = math.exp(np.interp(math.log(p / (1 - p)), log_odds, log_edges, math.nan, math.nan))
        return self._in_raw_terms(kind, at)

    def is_resolved(self, kind: int, p: float) -> bool:
        """Tell whether the bins are fine enough to interpolate at p."""
        log_odds = self._curves[kind][1]
        above = int(np.searchsorted(log_odds, math.log(p / (1 - p))))
        return 0 < above < len(log_odds) and log_odds[above] - log_odds[above - 1] < STEEPEST

    def bin_at(self, kind: int, p: float) -> int:
        """Return the bin in which p is reached, or the last if it never is."""
        return min(int(np.searchsorted(self._chances_below(kind), p)), BINS - 1)

    def bounds(self, kind: int, p: float) -> tuple[float, float]:
        """Return the least and the most that `quantile` can be, however the bin at p is filled.

        An end bin also holds what lies beyond it, so one of its bounds may be NaN.
        """
        place, own_edges = self.bin_at(kind, p), self._edges(kind)
        lowest = math.nan if kind == SCALE else 0.0  # a closeness is never negative
        start = float(own_edges[place]) if place else lowest
        end = float(own_edges[place + 1]) if place < BINS - 1 else math.nan
        low, high = (self._in_raw_terms(kind, each) for each in (start, end))
        return (low, high) if kind == SCALE else (high, low)

    def rate_error(self, p: float, kind: int = VALUE) -> float:
        """Return the standard error of a false-alarm rate, or of the scale's tail, near p."""
        if kind in (SCALE, SAMPLE):
            return math.sqrt(p * (1 - p) / self.repetitions)
        closeness, values = self._closeness(kind), self._values(kind)
        distance, edge = self.quantile(kind, p), self._in_raw_terms(kind, closeness.tail)
        outer = self.counts[kind, closeness.range.edges[1:] <= closeness.tail].sum()
        p_inner = max(p - outer / values / self.repetitions, 0) if distance < edge else 0.0
        if self._has_normal_model:
            whole = self._normal_variance(p, distance, math.inf)
            inner = self._normal_variance(p_inner, distance, edge) if p_inner else 0.0
        else:
            # New values share their sample's scale, which in a small sample is behind most alarms.
            shared = (values - 1) * min(1.5 / self.n + p / 2, 0.3)
            excess = shared if kind == NEW else max(self._dispersion(p), 0.1) - 1
            whole, inner = (each / values * (1 + excess * each / p) for each in (p, p_inner))
        return math.sqrt((whole - inner) / self.repetitions + inner / count_full(self.repetitions))

    def standard_error(self, kind: int, p: float) -> float:
        """Return a quantile's standard error, from the slope over two standard errors of p."""
        step = 2 * self.rate_error(p, kind)
        low, at, high = (self.quantile(kind, p + k * step) for k in (-1, 0, 1))
        sides = [abs(side - at) for side in (low, high) if not math.isnan(side)]
        return sum(sides) / len(sides) / 2 if sides else math.nan

    def variance_error(self) -> float:
        """Return the relative standard error of the scale's squared coefficient of variation."""
        mads, share = self.scales
        ratio = mads / (share @ mads) - 1
        influence = ratio**2 / (share @ ratio**2) - 1 - 2 * ratio
        return math.sqrt(share @ influence**2 / self.repetitions)

    def _edges(self, kind: int) -> Floats:
        return (self.bins.range if kind == SCALE else self._closeness(kind).range).edges

    def _closeness(self, kind: int) -> Closeness:
        return NORMAL_CLOSENESS

    @property
    def _has_normal_model(self) -> bool:
        """Whether `_normal_variance` applies. Only a user's function has another unit than 1."""
        return self.bins.unit == 1

    @property
    def _spread(self) -> float:
        """The length that the run counts as 1."""
        return 1.0

    def _values(self, kind: int) -> int:
        """Count the values that a repetition offers to a histogram."""
        return {VALUE: self.n, NEW: NEW_VALUES}.get(kind, 1)

    def _in_raw_terms(self, kind: int, tallied: float) -> float:
        """Convert a tallied scale to a raw one, or a closeness to a cutoff in raw scales."""
        if kind == SCALE:
            return tallied * self.bins.unit * self._spread
        ratio = tallied + self.bins.bound * (kind != NEW)
        return 1 / ratio / self.bins.unit if ratio else math.nan

    @property
    def scales(self) -> tuple[Floats, Floats]:
        """The raw scale at the middle of each bin, and the share of the samples in it."""
        bounds = self.bins.range.edges * self.bins.unit * self._spread
        return (bounds[1:] + bounds[:-1]) / 2, self.counts[SCALE] / self.repetitions

    def _normal_variance(self, p: float, near: float, far: float) -> float:
        """Return the variance of the share of a sample's values between two distances.

        Its mean is p. Given a built-in scale, the outer half of the values are nearly independent
        truncated normals.
        """
        mads, share = self.scales
        chance, outer = (
            (_special.ndtr(-near * mads) - _special.ndtr(-far * mads)) / _special.ndtr(-mads),
            self.n // 2,
        )
        pairs = float((outer - 1) / outer * (share @ chance**2) / (share @ chance) ** 2)
        return float(max(p, 0) / self.n * max(1 + p * self.n * (pairs - 1), 0.1))

    def _dispersion(self, p: float) -> float:
        """Return the variance over the mean of the number of false alarms in a sample.

        This holds for any estimator, because it uses only the tallies. The number is taken as
        negative binomial or binomial, with the share of samples that have no alarm. If almost all
        have one, it is binomial given the scale, whose scatter adds to the variance.
        """
        mean, (log_edges, log_odds) = self.n * p, self._curves[VALUE]
        if not (len(log_odds) and len(self._curves[SAMPLE][0])):  # one bin holds every sample
            return 1.0
        at = np.interp(_special.logit(p), log_odds, log_edges)
        clean = float(_special.expit(-np.interp(at, *self._curves[SAMPLE], right=math.inf)))
        if clean > FEWEST_CLEAN:
            # The logarithm of that share is -mean * log(d) / (d - 1), for a dispersion of d.
            dispersions = np.geomspace(1e4, 0.1, 500)
            ratios = np.log(dispersions) / (dispersions - 1)
            return float(np.interp(-math.log(clean) / mean, ratios, dispersions))
        lower, upper = (self.quantile(VALUE, p * k) for k in (1.1, 1 / 1.1))
        if not upper > lower:  # these rates lie beyond the bins
            return 1.0
        slope = 2 * math.log(1.1) / math.log(upper / lower)  # of the log rate on the log cutoff
        scales, share = self.scales
        scatter = share @ (np.log(scales) - share @ np.log(scales)) ** 2
        # An alarm also raises the scale, which takes about 1/n off that scatter.
        return float(1 - p + mean * slope**2 * (scatter - 1 / self.n))

    @cached_property
    def _curves(self) -> list[tuple[Floats, Floats]]:
        """The log edges and the log odds of each histogram. Their curve is nearly straight."""
        curves = []
        for kind, counts in enumerate(self.counts):
            upper, below = self._edges(kind)[1:], self._chances_below(kind)
            kept = (counts > 0) & (below < 1 - 1e-12)
            curves.append((np.log(upper[kept]), np.log(below[kept] / (1 - below[kept]))))
        return curves

    def _chances_below(self, kind: int) -> Floats:
        """Return the chance of lying below the upper edge of each bin."""
        trials = np.full(BINS, float(self.repetitions))
        if kind in (VALUE, NEW):
            is_inner = self._edges(kind)[1:] > self._closeness(kind).tail
            trials = self._values(kind) * np.where(is_inner, count_full(self.repetitions), trials)
        return np.cumsum(self.counts[kind] / trials)


@dataclass(frozen=True, eq=False)
class SideHistograms(Histograms):
    """One estimator's histograms at one size, of one side of samples from a parent."""

    side: SideBins
    spread: float

    past_the_bound = 1e-6

    def _closeness(self, kind: int) -> Closeness:
        return self.side.fresh if kind == NEW else self.side.own

    @property
    def _has_normal_model(self) -> bool:
        return False

    @property
    def _spread(self) -> float:
        return self.spread


def repetitions_needed(n: int, kind: int, p: float, in_a_tail: int = FEWEST_IN_A_TAIL) -> float:
    """Return the repetitions that put enough samples or values in a tail, to one digit."""
    chance = min(p, 1 - p)
    if chance < 1e-30:
        return math.inf
    count = in_a_tail / chance
    if kind in (VALUE, NEW):  # a high rate needs the inner values, which few repetitions tally
        count /= n if kind == VALUE else NEW_VALUES
        if p > 0.01 and in_a_tail > FEWEST_IN_A_TAIL:
            count *= CYCLE // FULL_IN_A_CYCLE
        count = max(count, 4000)
    count *= 1 - 1e-9
    unit = 10 ** math.floor(math.log10(count))
    return int(math.ceil(count / unit) * unit)
