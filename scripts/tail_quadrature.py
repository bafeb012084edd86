"""The exact tails of the sample median's MAD, by quadrature. docs/exact.md has the derivation.

Every term is positive, so a rare rate keeps its relative precision.
"""

import math
from functools import cached_property, lru_cache
from itertools import pairwise, product

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.optimize import brentq
from scipy.special import erfinv, gammaln, log_ndtr, ndtr, ndtri

from madgpu._arrays import Floats
from madgpu._theory.bins import SCALE, VALUE

FADED = 22  # a gap's density is followed down to e^-22 of its start
LAST_WITH_WIDE_GAPS = 12  # beyond this n, the two middle deviations are hardly ever far apart


def log_density(x: Floats) -> Floats:
    return -x * x / 2 - math.log(2 * math.pi) / 2


def log_mass(start: Floats, width: Floats) -> Floats:
    """Return the log probability of an interval. A narrow one takes a series, for accuracy."""
    middle = np.abs(start + width / 2)
    series = np.exp(log_density(middle)) * width * (1 + width**2 * (middle**2 - 1) / 24)
    mass = np.where(width < 0.005, series, ndtr(width / 2 - middle) - ndtr(-width / 2 - middle))
    return np.log(np.maximum(mass, 1e-300))


class Joint:
    """The joint distribution of a sample's median and MAD, on a grid.

    Its four axes are the median c ≥ 0, the MAD, half the gap between the two deviations whose mean
    is the MAD, and the number of values above those. Gaps are 0 for an odd n.
    """

    def __init__(self, n: int, k: float = 2.0, fineness: int = 1) -> None:
        """Make a grid for cutoffs from k raw MADs up. Below 2, the outer deviation counts too."""
        self.n, self.outer, self._fineness = n, (n - 1) // 2, fineness
        step = 0.75 / math.sqrt(n) / fineness
        self.c = step * (np.arange(14 * fineness) + 0.5).reshape(-1, 1, 1, 1)
        self.mad, mad_weight = self._mads()
        self.above, stride = self._counts()
        self.half_gap, gap_weight = (np.zeros(1), np.ones(1)) if n % 2 else self._half_gaps(k)
        self.chance = self._density() * (2 * step * stride) * mad_weight * gap_weight

    def rate(self, kind: int, k: float) -> float:
        """Return the false-alarm rate of a cutoff of k raw MADs.

        Beyond the outer deviation, values are independent truncated normals.
        """
        edge, far, c = self.mad + self.half_gap, k * self.mad, self.c
        up, down = (
            np.exp(np.minimum(log_ndtr(s - far) - log_ndtr(s - edge), -1e-16)) for s in (-c, c)
        )
        below = self.outer - self.above
        if kind == VALUE:
            return (
                float((self.chance * (self.above * up + below * down + (edge > far))).sum())
                / self.n
            )
        log_none = self.above * np.log1p(-up) + below * np.log1p(-down)
        return -float((self.chance * np.expm1(log_none)).sum())

    def mad_quantile(self, p: float) -> float:
        log_mads, below, above = self._distribution
        log_odds = np.log(below[1:-1] / above[1:-1])
        kept = np.abs(log_odds) < 30
        return math.exp(CubicSpline(log_odds[kept], log_mads[1:-1][kept])(math.log(p / (1 - p))))

    @cached_property
    def _distribution(self) -> tuple[Floats, Floats, Floats]:
        log_mads = np.log(self.mad.ravel())
        smooth = make_interp_spline(log_mads, np.log(self.chance.sum(axis=(0, 2, 3))), k=7)
        fine = np.linspace(log_mads[0], log_mads[-1], 40 * len(log_mads))
        density = np.exp(smooth(fine))
        below, above = (cumulative_simpson(each, initial=0) for each in (density, density[::-1]))
        return fine, below, above[::-1]

    def _mads(self) -> tuple[Floats, Floats]:
        """Return nodes for the MAD, evenly spaced in its logarithm, and their weights."""
        inside = [_least_share(depth / (self.n // 2)) for depth in (52, 48)]
        least, most = math.sqrt(2) * erfinv(inside[0]), -ndtri(inside[1] / 2)
        step = min(0.12, 0.4 / math.sqrt(self.n)) / self._fineness
        mads = np.exp(np.arange(math.log(least), math.log(most) + step, step)).reshape(-1, 1, 1)
        return mads, mads * step

    def _counts(self) -> tuple[Floats, int]:
        """Return the counts to sum over, and their stride: about one standard deviation."""
        sd = math.sqrt(self.outer / 8)
        stride = max(1, int(sd / 1.2 / self._fineness))
        counts = np.arange(0.0, self.outer + 1, stride)
        return counts[np.abs(counts - self.outer / 2) < 11 * sd + 2], stride

    def _half_gaps(self, k: float) -> tuple[Floats, Floats]:
        if self.n == 4:  # the inner deviation is that of the middle pair
            return self._panels(self.mad, k)
        inside, density = 1 - 2 * ndtr(-self.mad), 2 * np.exp(log_density(self.mad))
        decay = density * ((self.outer - 1) / inside + self.outer / (2 * ndtr(-self.mad)))
        return self._panels(np.minimum(self.mad, FADED / decay), k)

    def _panels(self, end: Floats, k: float) -> tuple[Floats, Floats]:
        nodes, weights = (each[:, None] / 2 for each in leggauss(14 * self._fineness))
        cuts = [0 * end, *([np.minimum((k - 1) * self.mad, end)] if k < 2 else []), end]
        panels = [(a + (b - a) * (nodes + 0.5), (b - a) * weights) for a, b in pairwise(cuts)]
        return np.hstack([each for each, _ in panels]), np.hstack([each for _, each in panels])

    def _density(self) -> Floats:
        """Return the multinomial density of the four runs of values, summed over their sides."""
        c, up, down = self.c, self.above, self.outer - self.above
        near, far = self.mad - self.half_gap, self.mad + self.half_gap
        outside = up * log_ndtr(-c - far) + down * log_ndtr(c - far)
        outside += gammaln(self.n + 1) - gammaln(up + 1) - gammaln(down + 1)
        marked = [far] if self.n % 2 or self.n == 4 else [near, far]
        total = np.zeros(outside.shape)
        for on_top in range(len(marked) + 1):
            sides = [
                each for each in product((-1, 1), repeat=len(marked)) if each.count(1) == on_top
            ]
            at = sum(
                np.exp(sum(log_density(c + s * d) for s, d in zip(each, marked, strict=True)))
                for each in sides
            )
            higher, lower = down - on_top, up - (len(marked) - on_top)
            ways = outside - gammaln(higher + 1) - gammaln(lower + 1)  # none for a negative count
            for half, weight in self._middles(near):
                inside = higher * log_mass(c + half, near - half) + lower * log_mass(
                    half - c, near - half
                )
                total += at * weight * np.exp(ways + inside)
        return total

    def _middles(self, near: Floats) -> list[tuple[Floats, Floats]]:
        """Return nodes for half the middle values' gap, with their density and Jacobians."""
        c = self.c
        if self.n % 2:
            return [(np.zeros(1), np.exp(log_density(c)))]
        if self.n == 4:
            halves = [(near, np.ones(1))]
        else:
            decay = (self.outer - 2) * 0.8 / (1 - 2 * ndtr(-near))
            end = np.minimum(near, FADED / np.maximum(decay, 1e-9))
            nodes, weights = leggauss(14 * self._fineness)
            halves = [(end * (x + 1) / 2, end * w / 2) for x, w in zip(nodes, weights, strict=True)]
        return [(g, 4 * w * np.exp(log_density(c + g) + log_density(c - g))) for g, w in halves]


def _least_share(depth: float) -> float:
    """Return the p below 1/2 for which 4 p (1 - p) = e^-depth."""
    return math.exp(-depth) / 2 / (1 + math.sqrt(-math.expm1(-depth)))


joint = lru_cache(maxsize=2)(Joint)


def quantile(n: int, kind: int, p: float, fineness: int = 1) -> float:
    """Return the exact value of what `Histograms.quantile` estimates."""
    if n == 2:
        return float(erfinv(p))
    grid = joint(n, 2.0, fineness)
    if kind == SCALE:
        return grid.mad_quantile(p)

    def excess(log_k: float) -> float:
        k = math.exp(log_k)
        is_split = k < 2 and n % 2 == 0 and n <= LAST_WITH_WIDE_GAPS
        rate = (Joint(n, k, fineness) if is_split else grid).rate(kind, k)
        return math.sqrt(-math.log(p)) - math.sqrt(max(-math.log(max(rate, 1e-300)), 0))

    low = math.log(2) if excess(math.log(2)) > 0 else 1e-9
    high = low + 0.7
    while excess(high) > 0:
        low, high = high, high + (high - low) * 1.5
    return math.exp(brentq(excess, low, high, xtol=1e-9))
