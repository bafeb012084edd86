"""The ladder of one side's cutoff."""

import math
from contextlib import suppress
from functools import partial

import numpy as np

from madgpu._errors import Lacking
from madgpu._library.constants.carrying import Carried
from madgpu._library.constants.ladder import (
    MOST_REMEMBERED,
    RUNGS,
    STRIDE,
    UNSETTLED,
    Ladder,
    blended,
    can_extrapolate,
    can_interpolate,
    doubt_of,
    predictions,
)
from madgpu._library.constants.pairs import (
    FEWEST_PAIRS,
    PAIRS_ERROR,
    Sampler,
    chance_of_a_value,
    solve,
)
from madgpu._library.constants.tilting import LEAST_TILTED, tilted_cutoff
from madgpu._limits import LARGEST_SIMULATED
from madgpu._once import Remembered
from madgpu._simulation.on_the_spot import (
    LEVEL_LEEWAY,
    QUICK_DRAWS,
    Doubt,
    Found,
    check_budget,
    cutoff_at,
    least_draws,
    most_draws,
)
from madgpu._tables.levels import SIDES, Level
from madgpu._tables.tails import FLOAT32_ERROR
from madgpu._theory.bins import NEW, SAMPLE

# A sample gives these kinds only an alarm or two, so their larger rungs take long.
LAST_QUICK_RUNG = {NEW: 256, SAMPLE: 512}
FIRST_CARRIED = 256  # the rung from which pairs are nearly normal, and can be carried further
MOST_CARRIED_VALUES = 2**27
MOST_BY_KURTOSIS = 1.4  # the factor by which that moment may change such a rate
PAIR_COST = 8  # a value for a pair takes about as long as so many of the kernel's draws
USUAL_PAIRS = 16_384  # for a tilted cutoff
ANCHORS = 4  # sizes in each octave to which pairs are carried. Those between are interpolated
TOO_FAR = Doubt("that rate lies far past the end of the parent's table", can_a_run_help=False)


class CutoffLadder(Ladder):
    """A cutoff in raw scales. At a rung it comes from tallies, or at a rare rate from pairs."""

    def __init__(self, sampler: Sampler, level: Level, of_median: Sampler | None) -> None:
        """Take a one-sided level, and the sample median's sampler if the scatter tends to its."""
        super().__init__()
        self._sampler, self._parent, self._level = sampler, sampler.parent, level
        self._side, self._of_median = SIDES.index(level.side), of_median
        self._last_quick_rung = LAST_QUICK_RUNG.get(level.kind, RUNGS[-1])
        self._anchor = Remembered(self._carry_both, MOST_REMEMBERED)

    def draws(self, rung: int) -> float:
        tallied = self._draws_for_tallies(rung)
        if tallied <= QUICK_DRAWS or rung < LEAST_TILTED:
            return tallied
        return min(tallied, PAIR_COST * USUAL_PAIRS * rung)

    def rungs(self, n: int) -> list[int]:
        return super().rungs(n) if n <= self._last_quick_rung + 1 else []

    def _find(self, n: int) -> Found:
        tail, chance = self._parent.tails[self._side], chance_of_a_value(n, self._level)
        if not tail.has(chance):
            raise Lacking(f"the table of {self._parent.name} does not reach so rare a rate")
        is_middling = self._last_quick_rung + 1 < n <= RUNGS[-1] + 1
        found = self._middling(n) if is_middling else super()._find(n)
        return found if tail.is_sure_at(chance) else found._replace(doubt=TOO_FAR)

    def _middling(self, n: int) -> Found:
        """Try carrying pairs to a size on the ladder, before simulating its own slow rungs."""
        found = self._beyond(n, FIRST_CARRIED // STRIDE + n % 2, FIRST_CARRIED + n % 2)
        if not found.doubt:
            return found
        rungs = super().rungs(n)
        return self.simulated(n) if rungs == [n] else self._narrow(n, *rungs)

    # At one size.

    def _simulate(self, rung: int) -> Found:
        check_budget(self.draws(rung), self._parent)
        kind, p, _ = level = self._level
        pooled = Level(kind, 2 * p) if self._parent.is_symmetric else level
        from_tallies = partial(cutoff_at, self._sampler.estimator, self._parent, rung, pooled)
        if rung < LEAST_TILTED:
            return from_tallies(most_draws())
        if self.draws(rung) == self._draws_for_tallies(rung):
            with suppress(Lacking):  # their first repetitions may show that alarms come in clusters
                return from_tallies(2 * max(QUICK_DRAWS, self.draws(rung)))
        found = tilted_cutoff(self._sampler, rung, level, most_draws() / PAIR_COST)
        if found.doubt and rung <= LARGEST_SIMULATED:
            with suppress(Lacking):
                return from_tallies(most_draws())
        return found

    def _draws_for_tallies(self, rung: int) -> float:
        return least_draws(rung, *self._level[:2]) if rung <= LARGEST_SIMULATED else math.inf

    # Between two rungs.

    def _between(self, n: int, lower: int, upper: int) -> Found:
        rungs, founds = (lower, upper), [self.simulated(lower), self.simulated(upper)]
        ideals = [self._sampler.ideal_cutoff(rung, self._level) for rung in rungs]
        excesses = [math.log(f.value / ideal) for f, ideal in zip(founds, ideals, strict=True)]
        # Where a side ends, the scale's own scatter sets the cutoff.
        power = 0.5 if self._parent.is_bounded(self._side) and excesses[-1] > 0 else 1
        at_n = predictions(n, rungs, excesses, power)
        leeway = blended(n, rungs, [each.leeway for each in founds])
        doubt = doubt_of(founds, can_interpolate(at_n, leeway))
        ideal = self._sampler.ideal_cutoff(n, self._level)
        return Found(ideal * math.exp(blended(n, rungs, at_n)), leeway, doubt)

    # Past two rungs.

    def _draws_to_predict(self, rung: int) -> float:
        return PAIR_COST * rung * FEWEST_PAIRS

    def _beyond(self, n: int, early: int, last: int) -> Found:
        place = ANCHORS * math.log2(n)
        below, share = math.floor(place), place % 1
        founds = [self._anchor(2 ** (each / ANCHORS), early, last) for each in (below, below + 1)]
        value = founds[0].value ** (1 - share) * founds[1].value ** share
        return Found(value, founds[0].leeway, doubt_of(founds, True))

    def _carry_both(self, n: float, early: int, last: int) -> Found:
        """Carry the pairs of the last rung to n, and check them with those of the early one."""
        check_budget(self._draws_to_predict(last), self._parent)
        first, second = (self._carried(rung, FEWEST_PAIRS) for rung in (early, last))
        if not first.foretells(second):
            return self._solved(n, second)._replace(doubt=UNSETTLED)
        found, carried, error = self._carry(n, second)
        bounds = carried.pairs.bounds(found.value)
        if np.median(np.abs(bounds - np.median(bounds))) < FLOAT32_ERROR * np.median(bounds):
            # The scale reaches the very end of a steep side. Round up, so as to flag nothing there.
            return found._replace(value=found.value * (1 + FLOAT32_ERROR))

        # If the last term of the curve matters much, so do those that it lacks.
        without_last_term = carried.rate(n, self._level, found.value, has_kurtosis=False)
        is_near_normal = 1 / MOST_BY_KURTOSIS < without_last_term / self._level.p < MOST_BY_KURTOSIS
        if not is_near_normal or error > 2 * PAIRS_ERROR:
            return found._replace(doubt=UNSETTLED)

        check = self._solved(n, first := self._carried(early, len(carried.pairs)))
        noise = math.hypot(error, first.error(n, self._level, check.value)) / LEVEL_LEEWAY
        distance = abs(math.log(found.value / check.value)) - noise * found.leeway
        do_agree = can_extrapolate(n, last, distance, found.leeway)
        return found._replace(doubt=None if do_agree else UNSETTLED)

    def _carry(self, n: float, carried: Carried) -> tuple[Found, Carried, float]:
        """Add pairs until they give a precise cutoff at n. Return it, them and its rate's error."""
        most = MOST_CARRIED_VALUES / carried.rung
        while True:
            found = self._solved(n, carried)
            error, count = carried.error(n, self._level, found.value), len(carried.pairs)
            needed = count * (error / PAIRS_ERROR) ** 2
            is_hopeless = count >= most or (count > 2 * FEWEST_PAIRS and needed > 4 * most)
            if needed <= count or is_hopeless or found.leeway <= FLOAT32_ERROR:
                return found, carried, error
            # A few pairs say little about the error, so their number grows in steps.
            carried = self._carried(carried.rung, min(1.1 * needed, 8 * count, most))

    def _carried(self, rung: int, count: float) -> Carried:
        pairs = self._sampler.pairs(rung, self._level, count)
        if not self._of_median:
            return Carried(self._sampler, rung, pairs)
        own, of_median = (
            each.pairs(rung, self._level, FEWEST_PAIRS) for each in (self._sampler, self._of_median)
        )
        return Carried(self._sampler, rung, pairs, (own, of_median))

    def _solved(self, n: float, carried: Carried) -> Found:
        guess = self._sampler.ideal_cutoff(n, self._level)
        return Found(*solve(partial(carried.rate, n, self._level), self._level.p, guess))
