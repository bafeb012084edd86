"""Factors and quantiles at any size, from simulations on the spot at a few.

Small sizes are simulated as they are. A larger one lies between two rungs of its own parity, and
what is interpolated is how far a value lies from its limit. Past the last rung, that distance
shrinks as theory says. docs/parents.md gives the accuracy.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial

import numpy as np

from madgpu._arrays import NUMPY
from madgpu._estimators import Estimator
from madgpu._estimators.mads import HarrellDavis
from madgpu._estimators.sorting import Rows
from madgpu._library.measure import measure
from madgpu._parents.table import LOW, Parent
from madgpu._simulation.on_the_spot import (
    FACTOR_ERROR,
    check_budget,
    least_draws,
    simulated_cutoff,
    simulated_factor,
    simulated_tails,
)
from madgpu._tables.levels import SIDES, Level
from madgpu._theory.histograms import NEW, SAMPLE, SCALE

RUNGS = 32, 48, 64, 128, 256, 512, 1024  # and each of them plus 1
LAST_RUNG = {NEW: 256, SAMPLE: 512}  # for the kinds that take a whole sample for an alarm or two
BOUNDED_MARGIN = 0.15  # of the excess far past the last rung, for what the rung still lacks of it
SETTLED = 4.5 * FACTOR_ERROR  # how far the last rung's factor may lie from what theory predicts
IDEAL_SIZE = 2**18
MOST_REMEMBERED = 8192  # values, by each ladder


class Ladder:
    """One estimator under one parent. It remembers what it has simulated."""

    def __init__(self, estimator: Estimator, parent: Parent, of_sm: Callable[[], "Ladder"]) -> None:
        self._of_sm = of_sm
        self._estimator, self._parent, remember = estimator, parent, lru_cache(MOST_REMEMBERED)
        self._simulated_factor = remember(partial(simulated_factor, estimator, parent))
        self._simulated_cutoff = remember(partial(simulated_cutoff, estimator, parent))
        self._simulated_tails = remember(partial(simulated_tails, estimator, parent))
        self.factor, self._quantile = remember(self._find_factor), remember(self._find_quantile)
        self.is_sure_at = remember(self._check_settling)

    def quantiles(self, level: Level, sizes: Sequence[int]) -> list[float]:
        if len(sizes) > 1:  # refuse before any work. A single run checks its own draws
            rungs = {rung for n in sizes for rung in self._rungs(n, level.kind)}
            draws = sum(least_draws(rung, *level.on("low")[:2]) for rung in rungs)
            check_budget(draws, self._parent)
        return [self._quantile(level, n) for n in sizes]

    @cached_property
    def limit(self) -> float:
        """The raw statistic of the parent itself, from evenly spaced quantiles."""
        ideal = self._parent.draw(NUMPY, (np.arange(IDEAL_SIZE) + 0.5) / IDEAL_SIZE)
        raw = measure(Rows(NUMPY, ideal[None]), self._estimator, 0.0).raw
        return float(raw[0]) * self._parent.spread

    def _check_settling(self, n: int) -> bool:
        """Tell whether n lies on the ladder, or else whether the factors settle like 1/n.

        They do not where the limit is not sharply defined, as for Sn under a flat density, or for
        a median in a gap between two modes.
        """
        if n <= RUNGS[-1] + 1:
            return True
        early, last = (rung + n % 2 for rung in (RUNGS[-1] // 4, RUNGS[-1]))
        return abs(self._excess(last) - self._excess(early) * early / last) < SETTLED

    def _excess(self, rung: int) -> float:
        return math.log(self._simulated_factor(rung)[0] * self.limit)

    def _power_at(self, n: int) -> float:
        """Return the power of 1/n at which a bias fades."""
        return 1 if self.is_sure_at(n) else 0.5

    def _find_factor(self, n: int) -> tuple[float, bool]:
        """Return a factor, and whether it makes the median right rather than the mean."""
        if n == 1:
            return math.nan, False
        if (rungs := self._rungs(n)) == [n]:
            return self._simulated_factor(n)
        excess = _at(n, rungs, list(map(self._excess, rungs)), self._power_at(n))
        is_median = any(self._simulated_factor(each)[1] for each in rungs)
        return math.exp(excess) / self.limit, is_median

    def _find_quantile(self, level: Level, n: int) -> float:
        if level.kind != SCALE:
            side = LOW if self._parent.is_symmetric else SIDES.index(level.side)
            return self._cutoff(n, level.kind, level.on("low").p, side)
        is_upper, tail = level.p > 0.5, round(min(level.p, 1 - level.p), 15)
        if (rungs := self._rungs(n)) == [n]:
            return self._simulated_tails(n, tail)[is_upper]
        scatter, shift = self._scatter_and_shift(n, rungs, tail)
        if n > rungs[-1] and isinstance(self._estimator, HarrellDavis):
            # Its advantage over the sample median fades only like 1/√n.
            of_median = self._of_sm()._scatter_and_shift(n, rungs, tail)[0]
            scatter = of_median + (scatter - of_median) * math.sqrt(rungs[-1] / n)
        return self.limit * math.exp(shift + (scatter if is_upper else -scatter))

    def _scatter_and_shift(self, n: int, rungs: list[int], tail: float) -> tuple[float, float]:
        """Split the excess of two quantiles into a part that shrinks like 1/√n, and the rest."""
        low, high = np.log([self._simulated_tails(each, tail) for each in rungs]).T
        scatter, shift = (high - low) / 2, (high + low) / 2 - math.log(self.limit)
        shift_at_n = _at(n, rungs, shift.tolist(), self._power_at(n))
        return _at(n, rungs, scatter.tolist(), power=0.5), shift_at_n

    def _cutoff(self, n: int, kind: int, p: float, side: int) -> float:
        if (rungs := self._rungs(n, kind)) == [n]:
            return self._simulated_cutoff(n, kind, p, side)

        def tail(size: int) -> float:
            return -math.expm1(math.log1p(-p) / size) if kind == SAMPLE else p

        def ideal(size: int, times: float = 1) -> float:
            return self._parent.distance(side, times * tail(size)) / self.limit

        excesses = [
            math.log(self._simulated_cutoff(each, kind, p, side) / ideal(each)) for each in rungs
        ]
        if self._parent.is_bounded(side) and excesses[-1] > 0:
            # At a sharp end, the scale's own noise sets the cutoff. At a soft one, this flags less.
            margin = 1 + BOUNDED_MARGIN * max(1 - math.sqrt(rungs[-1] / n), 0)
            return ideal(n) * math.exp(margin * _at(n, rungs, excesses, power=0.5))
        excess = _at(n, rungs, excesses, power=1)
        if len(rungs) == 1 and kind == SAMPLE:  # that noise matters as much as the tail is steep
            excess *= math.log(ideal(rungs[0], 0.5) / ideal(rungs[0])) / math.log(
                ideal(n, 0.5) / ideal(n)
            )
        return ideal(n) * math.exp(excess)

    def _rungs(self, n: int, kind: int = SCALE) -> list[int]:
        """Return the sizes to simulate for n: itself, the two around it, or the last."""
        rungs = [each + n % 2 for each in RUNGS if each <= LAST_RUNG.get(kind, each)]
        above = bisect_left(rungs, n)
        if above == len(rungs):
            return rungs[-1:]
        around = rungs[max(above - 1, 0) : above + 1]
        # Where a statistic gains a finite variance, its distribution changes too fast.
        kinds = {self._parent.has_variance(self._estimator.breakdown(each)) for each in around}
        return [n] if n <= rungs[0] or n in around or len(kinds) > 1 else around


def _at(n: int, rungs: Sequence[int], excesses: Sequence[float], power: float) -> float:
    """Interpolate or extend what shrinks about like 1 / n^power."""
    levelled = np.multiply(excesses, np.power(rungs, power))
    return float(np.interp(math.log(n), np.log(rungs), levelled) / n**power)
