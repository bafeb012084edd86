"""The histograms that a run tallies for one estimator and size, and the quantiles that they give.

There are three: of the raw scale, of each value's closeness, and of each sample's least closeness.
Closeness is scale / |x - median| - bound, so outliers lie near 0. The bound is the least that the
ratio can be, with all values but one tied. Taking it off keeps the bins fine where the ratio
stops, as Harrell-Davis's does at small n.

Bins are runs of consecutive float32 numbers, as in kernels/tallies.h. They are part of the stream.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtr

from madgpu._arrays import Floats

HISTOGRAMS = 3
SCALE, VALUE, SAMPLE = range(HISTOGRAMS)
BINS = 1024
CLOSENESS_BINS = 0x3F800000 - (BINS << 17), 17  # the 16 octaves below 1
# Most values are not outliers by any rule, so only one repetition in eight tallies those.
TAIL_CLOSENESS = 0.375
SKIPS_INNER_VALUES = 0x700  # a repetition whose index has any of these bits
FEWEST_IN_A_TAIL = 100  # with fewer, a rate is more than 10% off
# The most that the log odds may rise across a bin. Near a bound, the error of interpolation is
# an eighth of its square, or 4.5%.
STEEPEST = 0.6
FEWEST_CLEAN = 0.02  # the share of samples without an alarm that still shows how alarms cluster


class Bins(NamedTuple):
    """Where one estimator's histograms lie at one size."""

    start: int  # the bits of the float at which the scale's first bin starts
    shift: int  # the low bits that one of those bins ignores
    bound: float = 0.0
    unit: float = 1.0  # the raw statistic is tallied and summed in multiples of this


def scale_bins(n: int, typical: float = 0.6745) -> tuple[int, int]:
    """Return the start and the shift of the bins around a scale's typical value.

    They span 16 octaves at n = 2, and narrow with n as the scale's spread does.
    """
    shift = 17 - max(0, n.bit_length() - 2) // 2
    middle = int(np.float32(typical).view(np.int32)) >> 17 << 17
    return middle + min(3 * BINS // 8 << shift, 3 << 23) - (BINS << shift), shift


def edges(start: int, shift: int) -> Floats:
    return (start + (np.arange(BINS + 1, dtype=np.int32) << shift)).view(np.float32).astype(float)


@dataclass(frozen=True, eq=False)
class Histograms:
    n: int
    bins: Bins
    counts: NDArray[np.int64]

    @cached_property
    def repetitions(self) -> int:
        return int(self.counts[SCALE].sum())

    def quantile(self, kind: int, p: float) -> float:
        """Return the p-quantile of the raw scale, or the cutoff in raw scales for the rate p.

        The result is NaN if it lies beyond the bins.
        """
        log_edges, log_odds = self._curves[kind]
        if kind != SCALE and self.counts[SAMPLE, 0] == self.repetitions:
            return self._distance(0) * (1 + 1e-9)  # every sample reaches the bound; none passes it
        if not len(log_odds) or not 0 < p < 1:
            return math.nan
        at = math.exp(np.interp(math.log(p / (1 - p)), log_odds, log_edges, math.nan, math.nan))
        return at * self.bins.unit if kind == SCALE else self._distance(at)

    def is_resolved(self, kind: int, p: float) -> bool:
        """Tell whether the bins are fine enough to interpolate a rate of p."""
        log_odds = self._curves[kind][1]
        above = int(np.searchsorted(log_odds, math.log(p / (1 - p))))
        return not 0 < above < len(log_odds) or log_odds[above] - log_odds[above - 1] < STEEPEST

    def rate_error(self, p: float) -> float:
        """Return the standard error of a false-alarm rate per value, near p."""
        distance, edge = self.quantile(VALUE, p), self._distance(TAIL_CLOSENESS)
        outer = self.counts[VALUE, edges(*CLOSENESS_BINS)[1:] <= TAIL_CLOSENESS].sum()
        p_inner = max(p - outer / self.n / self.repetitions, 0) if distance < edge else 0.0
        if self.bins.unit == 1:
            whole = self._normal_variance(p, distance, math.inf)
            inner = self._normal_variance(p_inner, distance, edge) if p_inner else 0.0
        else:
            excess = max(self._dispersion(p), 0.1) - 1
            whole, inner = (each / self.n * (1 + excess * each / p) for each in (p, p_inner))
        return math.sqrt((whole - inner) / self.repetitions + inner / self._inner)

    def standard_error(self, kind: int, p: float) -> float:
        """Return a quantile's standard error, from the slope over two standard errors of p."""
        binomial = math.sqrt(p * (1 - p) / self.repetitions)
        step = 2 * (self.rate_error(p) if kind == VALUE else binomial)
        low, at, high = (self.quantile(kind, p + k * step) for k in (-1, 0, 1))
        sides = [abs(side - at) for side in (low, high) if not math.isnan(side)]
        return sum(sides) / len(sides) / 2 if sides else math.nan

    def variance_error(self) -> float:
        """Return the relative standard error of the scale's squared coefficient of variation."""
        mads, share = self._mads
        ratio = mads / (share @ mads) - 1
        influence = ratio**2 / (share @ ratio**2) - 1 - 2 * ratio
        return math.sqrt(share @ influence**2 / self.repetitions)

    def _distance(self, closeness: float) -> float:
        return 1 / (closeness + self.bins.bound) / self.bins.unit

    @property
    def _inner(self) -> int:
        """The number of repetitions that also tallied their values near the median."""
        cycles, rest = divmod(self.repetitions, 2048)
        return 256 * cycles + min(rest, 256)

    @property
    def _mads(self) -> tuple[Floats, Floats]:
        bounds = edges(*self.bins[:2]) * self.bins.unit
        return (bounds[1:] + bounds[:-1]) / 2, self.counts[SCALE] / self.repetitions

    def _normal_variance(self, p: float, near: float, far: float) -> float:
        """Return the variance of the share of a sample's values between two distances.

        Its mean is p. Given a built-in scale, the outer half of the values are nearly independent
        truncated normals.
        """
        mads, share = self._mads
        chance, outer = (ndtr(-near * mads) - ndtr(-far * mads)) / ndtr(-mads), self.n // 2
        pairs = float((outer - 1) / outer * (share @ chance**2) / (share @ chance) ** 2)
        return float(max(p, 0) / self.n * max(1 + p * self.n * (pairs - 1), 0.1))

    def _dispersion(self, p: float) -> float:
        """Return the variance over the mean of the number of false alarms in a sample.

        This holds for any estimator, because it uses only the tallies. The number is taken as
        negative binomial or binomial, with the share of samples that have no alarm. If almost all
        have one, it is binomial given the scale, whose scatter adds to the variance.
        """
        mean, (log_edges, log_odds) = self.n * p, self._curves[VALUE]
        at = np.interp(logit(p), log_odds, log_edges)
        clean = float(expit(-np.interp(at, *self._curves[SAMPLE], right=math.inf)))
        if clean > FEWEST_CLEAN:
            # The logarithm of that share is -mean * log(d) / (d - 1), for a dispersion of d.
            dispersions = np.geomspace(1e4, 0.1, 500)
            ratios = np.log(dispersions) / (dispersions - 1)
            return float(np.interp(-math.log(clean) / mean, ratios, dispersions))
        lower, upper = (self.quantile(VALUE, p * k) for k in (1.1, 1 / 1.1))
        slope = 2 * math.log(1.1) / math.log(upper / lower)  # of the log rate on the log cutoff
        scales, share = self._mads
        scatter = share @ (np.log(scales) - share @ np.log(scales)) ** 2
        # An alarm also raises the scale, which takes about 1/n off that scatter.
        return float(1 - p + mean * slope**2 * (scatter - 1 / self.n))

    @cached_property
    def _curves(self) -> list[tuple[Floats, Floats]]:
        """The log edges and the log odds of each histogram. Their curve is nearly straight."""
        curves = []
        for kind, counts in enumerate(self.counts):
            upper = edges(*(self.bins[:2] if kind == SCALE else CLOSENESS_BINS))[1:]
            trials = np.full(BINS, float(self.repetitions))
            if kind == VALUE:
                trials = self.n * np.where(upper > TAIL_CLOSENESS, self._inner, trials)
            below = np.cumsum(counts / trials)
            kept = (counts > 0) & (below < 1 - 1e-12)
            curves.append((np.log(upper[kept]), np.log(below[kept] / (1 - below[kept]))))
        return curves


def repetitions_needed(n: int, kind: int, p: float, in_a_tail: int = FEWEST_IN_A_TAIL) -> float:
    """Return the repetitions that put enough samples or values in a tail, to one digit."""
    chance = min(p, 1 - p)
    if chance < 1e-30:
        return math.inf
    count = in_a_tail / chance
    if kind == VALUE:  # a high rate needs the inner values, which few repetitions tally
        count = max(count / n * (8 if p > 0.01 and in_a_tail > FEWEST_IN_A_TAIL else 1), 4000)
    count *= 1 - 1e-9
    unit = 10 ** math.floor(math.log10(count))
    return int(math.ceil(count / unit) * unit)
