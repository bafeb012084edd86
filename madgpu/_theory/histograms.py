"""The histograms that a run tallies for one estimator and size, and the quantiles that they give.

For normal samples there are three: of the raw scale, of each value's closeness, and of each
sample's least closeness. Closeness is scale / |x - median| - bound, so outliers lie near 0. The
bound is the least that the ratio can be, with all values but one tied. Taking it off keeps the bins
fine where the ratio stops, as Harrell-Davis's does at small n.

Under a parent, each side has its own, and one more for the closeness of a new value.

Bins are runs of consecutive float32 numbers, as in kernels/tallies.h. They are part of the stream.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtr

from madgpu._arrays import Array, ArrayModule, Floats

HISTOGRAMS = 3
SCALE, VALUE, SAMPLE, NEW = range(4)
SIDED_HISTOGRAMS = 8  # under a parent: those four for each side, as kernels/plan.h says
NEW_VALUES = 4  # in each repetition under a parent
SD_BINS = 0x39800000, 18  # the 32 octaves from 2^-12
WIDEST_BINS = 0x1F800000, 20  # the 128 octaves from 2^-64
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


class Closeness(NamedTuple):
    """Where a histogram of closeness lies, as in kernels/plan.h. The defaults are the normal's."""

    start: int = CLOSENESS_BINS[0]
    shift: int = CLOSENESS_BINS[1]
    tail_bits: int = int(np.float32(TAIL_CLOSENESS).view(np.int32))

    @property
    def tail(self) -> float:
        """The closeness below which every repetition tallies its values."""
        return float(np.int32(self.tail_bits).view(np.float32))

    @property
    def edges(self) -> Floats:
        return edges(self.start, self.shift)


class Bins(NamedTuple):
    """Where one estimator's histograms lie at one size."""

    start: int  # the bits of the float at which the scale's first bin starts
    shift: int  # the low bits that one of those bins ignores
    bound: float = 0.0
    unit: float = 1.0  # the raw statistic is tallied and summed in multiples of this
    # Under a parent, a pilot places the bins, and all values are in multiples of its spread.
    closeness: tuple[Closeness, ...] = ()  # of own and new values below the median, then above
    spread: float = 1.0
    typical_bits: int = 0  # of the pilot's median scale
    breakdown: int = 0  # how many wild values the estimator survives

    def as_numbers(self) -> list[int]:
        """List what a pilot found. The kernel takes all but the last, and a checkpoint has all."""
        ranges = (number for each in self.closeness for number in each)
        return [self.start, self.shift, self.typical_bits, *ranges, self.breakdown]

    def focused(self, kind: int, side: int, place: int) -> "Bins":
        """Move one of a parent's histograms, so that it resolves what one of its bins held."""
        if kind == SCALE:
            start, shift = _around(self.start, self.shift, place)
            return self._replace(start=start, shift=shift)
        closeness, which = list(self.closeness), 2 * side + (kind == NEW)
        start, shift = _around(closeness[which].start, closeness[which].shift, place)
        closeness[which] = Closeness(start, shift, start + (BINS << shift))
        return self._replace(closeness=tuple(closeness))

    def with_numbers(self, numbers: Sequence[int], spread: float) -> "Bins":
        start, shift, typical, *ranges, breakdown = numbers
        closeness = tuple(Closeness(*ranges[k : k + 3]) for k in range(0, len(ranges), 3))
        return Bins(start, shift, self.bound, self.unit, closeness, spread, typical, breakdown)


def _around(start: int, shift: int, place: int) -> tuple[int, int]:
    """Return the start and the shift of finer bins around one bin, or of wider ones past an end."""
    if place in (0, BINS - 1):
        return WIDEST_BINS
    finer = max(shift - 8, 0)
    return start + (place << shift) + (1 << shift >> 1) - (BINS // 2 << finer), finer


def scale_bins(n: int, typical: float = 0.6745) -> tuple[int, int]:
    """Return the start and the shift of the bins around a scale's typical value.

    They span 16 octaves at n = 2, and narrow with n as the scale's spread does.
    """
    shift = 17 - max(0, n.bit_length() - 2) // 2
    middle = int(np.float32(typical).view(np.int32)) >> 17 << 17
    return middle + min(3 * BINS // 8 << shift, 3 << 23) - (BINS << shift), shift


def edges(start: int, shift: int) -> Floats:
    return (start + (np.arange(BINS + 1, dtype=np.int32) << shift)).view(np.float32).astype(float)


def counted(xp: ArrayModule, values: Array, start: int, shift: int) -> Array:
    """Count values in these bins. The end bins take what lies beyond them."""
    if not len(values):
        return xp.zeros(BINS, dtype=np.int64)
    bits = xp.clip(values, 1e-30, 1e30).astype(np.float32, copy=False).view(np.int32)
    return xp.bincount(xp.clip((bits - start) >> shift, 0, BINS - 1), minlength=BINS)


@dataclass(frozen=True, eq=False)
class Histograms:
    """One estimator's histograms at one size: of both sides, or under a parent of one side."""

    n: int
    bins: Bins
    counts: NDArray[np.int64]
    own: Closeness = Closeness()  # noqa: RUF009
    new: Closeness | None = None  # only under a parent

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
            return self._in_raw_terms(kind, 0) * (1 + (1e-6 if self.new else 1e-9))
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
        start = float(own_edges[place]) if place else 0.0 if kind != SCALE else math.nan
        end = float(own_edges[place + 1]) if place < BINS - 1 else math.nan
        low, high = (self._in_raw_terms(kind, each) for each in (start, end))
        return (low, high) if kind == SCALE else (high, low)

    def rate_error(self, p: float, kind: int = VALUE) -> float:
        """Return the standard error of a false-alarm rate, or of the scale's tail, near p."""
        if kind in (SCALE, SAMPLE):
            return math.sqrt(p * (1 - p) / self.repetitions)
        closeness, values = self._closeness(kind), self._values(kind)
        distance, edge = self.quantile(kind, p), self._in_raw_terms(kind, closeness.tail)
        outer = self.counts[kind, closeness.edges[1:] <= closeness.tail].sum()
        p_inner = max(p - outer / values / self.repetitions, 0) if distance < edge else 0.0
        if self.bins.unit == 1 and not self.new:
            whole = self._normal_variance(p, distance, math.inf)
            inner = self._normal_variance(p_inner, distance, edge) if p_inner else 0.0
        else:
            # New values share their sample's scale, which in a small sample is behind most alarms.
            shared = (values - 1) * min(1.5 / self.n + p / 2, 0.3)
            excess = shared if kind == NEW else max(self._dispersion(p), 0.1) - 1
            whole, inner = (each / values * (1 + excess * each / p) for each in (p, p_inner))
        return math.sqrt((whole - inner) / self.repetitions + inner / self._inner)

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
        return edges(*self.bins[:2]) if kind == SCALE else self._closeness(kind).edges

    def _closeness(self, kind: int) -> Closeness:
        return self.new if self.new and kind == NEW else self.own

    def _values(self, kind: int) -> int:
        """Count the values that a repetition offers to a histogram."""
        return {VALUE: self.n, NEW: NEW_VALUES}.get(kind, 1)

    def _in_raw_terms(self, kind: int, tallied: float) -> float:
        """Convert a tallied scale to a raw one, or a closeness to a cutoff in raw scales."""
        if kind == SCALE:
            return tallied * self.bins.unit * self.bins.spread
        ratio = tallied + self.bins.bound * (kind != NEW)
        return 1 / ratio / self.bins.unit if ratio else math.nan

    @property
    def _inner(self) -> int:
        """The number of repetitions that also tallied their values near the median."""
        cycles, rest = divmod(self.repetitions, 2048)
        return 256 * cycles + min(rest, 256)

    @property
    def scales(self) -> tuple[Floats, Floats]:
        """The raw scale at the middle of each bin, and the share of the samples in it."""
        bounds = edges(*self.bins[:2]) * self.bins.unit * self.bins.spread
        return (bounds[1:] + bounds[:-1]) / 2, self.counts[SCALE] / self.repetitions

    def _normal_variance(self, p: float, near: float, far: float) -> float:
        """Return the variance of the share of a sample's values between two distances.

        Its mean is p. Given a built-in scale, the outer half of the values are nearly independent
        truncated normals.
        """
        mads, share = self.scales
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
        if not (len(log_odds) and len(self._curves[SAMPLE][0])):  # one bin holds every sample
            return 1.0
        at = np.interp(logit(p), log_odds, log_edges)
        clean = float(expit(-np.interp(at, *self._curves[SAMPLE], right=math.inf)))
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
            trials = self._values(kind) * np.where(is_inner, self._inner, trials)
        return np.cumsum(self.counts[kind] / trials)


def repetitions_needed(n: int, kind: int, p: float, in_a_tail: int = FEWEST_IN_A_TAIL) -> float:
    """Return the repetitions that put enough samples or values in a tail, to one digit."""
    chance = min(p, 1 - p)
    if chance < 1e-30:
        return math.inf
    count = in_a_tail / chance
    if kind in (VALUE, NEW):  # a high rate needs the inner values, which few repetitions tally
        count /= n if kind == VALUE else NEW_VALUES
        count = max(count * (8 if p > 0.01 and in_a_tail > FEWEST_IN_A_TAIL else 1), 4000)
    count *= 1 - 1e-9
    unit = 10 ** math.floor(math.log10(count))
    return int(math.ceil(count / unit) * unit)
