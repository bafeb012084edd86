"""Finding the noise from the pixels of a stack, as a function of their brightness."""

from bisect import insort
from typing import NamedTuple

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule, Floats
from madgpu._errors import UsageError
from madgpu._library.constants.by_size import BySize
from madgpu._library.judging import RATE
from madgpu._library.slices import Gappy
from madgpu._library.stacks.pixels import Kept, clipped
from madgpu._library.stacks.representatives import Representatives
from madgpu._tables.tables import exact_factor
from madgpu._theory.clipping import corrections, eased, known_cutoff

FEWEST_PIXELS = 200  # in a group
GROWTH, LARGEST_SHARE = 1.6, 1 / 100  # of the groups, from each end towards the middle
LEAST_WIDTH = 0.5  # of a group, in σ. Narrower ones would only add noise to the curve
FAR_ABOVE = 10 * 3.0 ** np.arange(12)  # the typical pixel, in its σ
FEWEST_FAR_ABOVE = 4  # pixels in a group
WILD_MAD = 5  # times a group's median MAD. A pixel beyond that is left out of the first guess
LOOSE = 2  # times the cutoff, which then drops gross outliers and no clean value
REFITS = 3
ADJUSTMENTS = 4  # in each refit, because a group's pixels also depend on its neighbours' variances


class NoiseCurve(NamedTuple):
    """The variance of one value at some levels. It is straight between them, and above the last."""

    levels: Floats
    variances: Floats

    def at(self, xp: ArrayModule, level: Array) -> Array:
        within = xp.interp(level, xp.asarray(self.levels), xp.asarray(self.variances))
        # The last two groups may lie close together, so the slope is taken from the middle one.
        middle = (len(self.levels) - 1) // 2
        rise, run = (each[-1] - each[middle] for each in (self.variances, self.levels))
        if not (rise > 0 and run > 0):
            return within
        return xp.add(within, xp.maximum(level - self.levels[-1], 0) * (rise / run))


def pooled(some: Representatives, step: Floats) -> NoiseCurve:
    """Fit the noise to pixels of at least two values each. `step` is each one's resolution."""
    values, levels = some.values, some.levels
    if len(values) < FEWEST_PIXELS:
        raise UsageError(
            f"pooling the noise takes {FEWEST_PIXELS} pixels with two or more values, and these "
            f"data have {len(values)}: pass the σ of one value as `noise`. If they have NaNs, pass "
            "nan_policy='omit'"
        )
    pixels, sizes = Gappy(values, None, None), levels.size
    sigmas = levels.mad * BySize(lambda ns: [exact_factor(n) for n in ns], 2)(sizes)
    cutoff = BySize(lambda ns: [known_cutoff(n, RATE) for n in ns], 3)(sizes)
    unclipping = BySize(lambda ns: [corrections(n, RATE).variance for n in ns], 2)(sizes)

    def clip(curve: NoiseCurve, looseness: float = 1.0) -> tuple[Kept, Floats]:
        sigma = np.sqrt(np.maximum(curve.at(NUMPY, levels.median), step**2 / 12))
        return clipped(NUMPY, pixels, levels.median, looseness * cutoff * sigma + step / 2), sigma

    groups = _Groups(levels.median, some.weights, np.maximum(np.median(sigmas), step))
    guesses = np.array([_first_guess(sigmas[each], step[each]) for each in groups.members()])
    curve = NoiseCurve(groups.centres, guesses)

    # The refits need levels that are independent of the pixels' scatter, as a plain mean is. The
    # median is not, and nor is the place of a mean within a step, which the dither hides.
    kept, _ = clip(curve, LOOSE)
    dither = step * np.random.default_rng(0).standard_normal(len(step))
    level = levels.median + kept.sums / np.maximum(kept.counts, 1) + dither
    groups = _Groups(level, some.weights, np.sqrt(curve.at(NUMPY, level)))
    curve = NoiseCurve(groups.centres, curve.at(NUMPY, groups.centres))

    for _ in range(REFITS):
        kept, sigma = clip(curve)
        squares = kept.squares - kept.sums**2 / np.maximum(kept.counts, 1)
        squares *= eased(NUMPY, unclipping, cutoff, step, sigma)
        curve = _refitted(curve, groups, squares, np.maximum(kept.counts - 1, 0))
    return curve


class _Groups:
    """Pixels in order of their level, cut into groups that are small at both ends.

    No group is narrower than half of its σ. Pixels far above the others get groups of their own,
    however few they are, as those of a single star.
    """

    def __init__(self, level: Floats, weights: Floats, sigma: Floats) -> None:
        self.order = np.argsort(level)
        self.levels, self._weights = level[self.order], weights[self.order]
        self._starts, count = [0], len(level)
        for place in _places_to_cut(count):
            cut = int(self.levels.searchsorted(self.levels[place - 1], "right"))  # after any ties
            start = self._starts[-1]
            if min(cut - start, count - cut) < FEWEST_PIXELS:
                continue
            if self.levels[cut] - self.levels[start] >= LEAST_WIDTH * sigma[self.order[cut - 1]]:
                self._starts.append(cut)
        far_above = np.median(level) + np.median(sigma) * FAR_ABOVE
        for cut in self.levels.searchsorted(far_above, "right").tolist():
            if min(abs(cut - other) for other in (*self._starts, count)) >= FEWEST_FAR_ABOVE:
                insort(self._starts, cut)
        self.centres = self.totals(self.levels) / self.totals(1.0)

    def members(self) -> list[Array]:
        return np.split(self.order, self._starts[1:])

    def totals(self, in_order: Floats | float) -> Floats:
        return np.add.reduceat(in_order * self._weights, self._starts)


def _places_to_cut(count: int) -> list[int]:
    size, from_an_end = FEWEST_PIXELS, [FEWEST_PIXELS]
    while from_an_end[-1] < count / 2:
        size = max(int(min(size * GROWTH, count * LARGEST_SHARE)), FEWEST_PIXELS)
        from_an_end.append(from_an_end[-1] + size)
    inner = [each for each in from_an_end if each <= count / 2]
    return inner + [count - each for each in reversed(inner)]


def _refitted(curve: NoiseCurve, groups: _Groups, squares: Floats, freedom: Floats) -> NoiseCurve:
    """Scale each group's variance until its pixels' sums of squares are as large as it expects."""
    squares, expected = squares[groups.order], groups.totals(freedom[groups.order])
    for _ in range(ADJUSTMENTS):
        # Each pixel counts in units of its own variance, so that the brightest do not rule.
        found = squares / curve.at(NUMPY, groups.levels)
        ratios = groups.totals(np.where(np.isfinite(found), found, 0)) / expected
        curve = curve._replace(variances=curve.variances * np.where(expected > 0, ratios, 1))
    return curve


def _first_guess(sigmas: Floats, step: Floats) -> float:
    """Estimate a group's variance from its pixels' own estimates of σ."""
    usual = sigmas[sigmas <= WILD_MAD * max(float(np.median(sigmas)), step.max())]
    return float(usual.mean() ** 2 + np.mean(step**2) / 12)
