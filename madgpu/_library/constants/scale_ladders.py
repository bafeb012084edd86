"""The ladders of a factor, and of the ends of an interval."""

import math

from madgpu._library.constants.ladder import (
    MOST_REMEMBERED,
    RUNGS,
    Ladder,
    blended,
    can_extrapolate,
    can_interpolate,
    doubt_of,
    predictions,
)
from madgpu._library.constants.pairs import Sampler
from madgpu._limits import LARGEST_SIMULATED
from madgpu._once import Remembered
from madgpu._results.table_error import table_error
from madgpu._simulation.on_the_spot import (
    COARSE_TABLE,
    FACTOR_ERROR,
    FACTOR_LEEWAY,
    Found,
    factor_at,
    least_draws,
    scale_tails_at,
)
from madgpu._theory.bins import CYCLE, SCALE


class FactorLadder(Ladder):
    """A factor exceeds its limit by a share that shrinks like 1/n."""

    def __init__(self, sampler: Sampler) -> None:
        super().__init__()
        self._sampler = sampler

    def draws(self, rung: int) -> float:
        return max(FACTOR_ERROR**-2, CYCLE * rung) if rung <= LARGEST_SIMULATED else math.inf

    def _simulate(self, rung: int) -> Found:
        return factor_at(self._sampler.estimator, self._sampler.parent, rung)

    def _between(self, n: int, lower: int, upper: int) -> Found:
        founds = [self.simulated(lower), self.simulated(upper)]
        excesses = predictions(n, (lower, upper), list(map(self._excess, founds)), 1)
        do_agree = can_interpolate(excesses, FACTOR_LEEWAY)
        # Where a statistic gains a finite variance, the factor changes its meaning.
        do_agree &= founds[0].is_median == founds[1].is_median
        return self._found(blended(n, (lower, upper), excesses), founds, do_agree)

    def _beyond(self, n: int, early: int, last: int) -> Found:
        founds = [self.simulated(early), self.simulated(last)]
        foretold, excess = predictions(last, (early, last), list(map(self._excess, founds)), 1)
        do_agree = can_extrapolate(n, last, abs(foretold - excess), FACTOR_LEEWAY)
        return self._found(excess * last / n, founds, do_agree)

    def _excess(self, found: Found) -> float:
        return math.log(found.value * self._sampler.limit)

    def _found(self, excess: float, founds: list[Found], do_agree: bool) -> Found:
        return founds[-1]._replace(
            value=math.exp(excess) / self._sampler.limit,
            doubt=doubt_of(founds, do_agree),
            error=max(each.error for each in founds),
        )


class ScaleTails:
    """The two quantiles of a raw scale that have the same chance beyond them, at any rung."""

    def __init__(self, sampler: Sampler, tail: float, of_median: "ScaleTails | None") -> None:
        """Take the sample median's tails too, if the estimator's scatter tends to theirs."""
        self.sampler, self.tail, self.of_median = sampler, tail, of_median
        self.at = Remembered(self._simulate, MOST_REMEMBERED)

    def scatter_and_shift(self, rung: int, is_a_check: bool = False) -> tuple[float, float]:
        """Split the excess of the two quantiles into half of their distance, and the rest."""
        low, high = (
            math.log(e.value / self.sampler.limit)
            for e in self.at(rung, is_a_check and rung < RUNGS[-1])
        )
        return (high - low) / 2, (high + low) / 2

    def _simulate(self, rung: int, is_a_check: bool) -> list[Found]:
        estimator, parent = self.sampler.estimator, self.sampler.parent
        is_short = is_a_check or rung > RUNGS[-1] + 1
        return scale_tails_at(estimator, parent, rung, self.tail, is_short)


class ScaleLadder(Ladder):
    """One end of an interval. The scatter shrinks like 1/√n, and the shift like 1/n."""

    def __init__(self, tails: ScaleTails, is_upper: bool) -> None:
        super().__init__()
        self._tails, self._is_upper = tails, is_upper

    def draws(self, rung: int) -> float:
        draws = least_draws(rung, SCALE, self._tails.tail) / (4 if rung > RUNGS[-1] + 1 else 1)
        return draws if rung <= LARGEST_SIMULATED else math.inf

    def _find(self, n: int) -> Found:
        found, sampler = super()._find(n), self._tails.sampler
        is_past_ladder = not self.rungs(n)
        if (
            is_past_ladder
            and table_error(sampler.estimator, sampler.parent, n, True) > found.leeway
        ):
            return found._replace(doubt=COARSE_TABLE)
        return found

    def _simulate(self, rung: int) -> Found:
        return self._tails.at(rung, False)[self._is_upper]

    def _between(self, n: int, lower: int, upper: int) -> Found:
        founds = [self.simulated(lower), self.simulated(upper)]
        excesses = [self._predicted(n, rung) for rung in (lower, upper)]
        leeway = blended(n, (lower, upper), [each.leeway for each in founds])
        doubt = doubt_of(founds, can_interpolate(excesses, leeway))
        return Found(self._value(blended(n, (lower, upper), excesses)), leeway, doubt)

    def _beyond(self, n: int, early: int, last: int) -> Found:
        found = self.simulated(last)
        scatter, shift = self._tails.scatter_and_shift(last)
        early_scatter, early_shift = self._tails.scatter_and_shift(early, is_a_check=True)
        gap = abs(early_scatter * math.sqrt(early / last) - scatter)
        gap += abs(early_shift * early / last - shift)  # that of the end which is further off
        leeway = max(each.leeway for each in self._tails.at(last, False))
        doubt = doubt_of([found], can_extrapolate(n, last, gap, leeway))
        excess = self._predicted(n, last, self._tails.of_median)
        return Found(self._value(excess), found.leeway * math.sqrt(last / n), doubt)

    def _predicted(self, n: int, rung: int, of_median: ScaleTails | None = None) -> float:
        """Return the excess over the limit that a rung predicts at n."""
        (scatter, shift), shrink = self._tails.scatter_and_shift(rung), rung / n
        if of_median:  # an advantage over the sample median fades like 1/√n
            at_last = of_median.scatter_and_shift(rung)[0]
            scatter = at_last + (scatter - at_last) * math.sqrt(shrink)
        return shift * shrink + (scatter if self._is_upper else -scatter) * math.sqrt(shrink)

    def _value(self, excess: float) -> float:
        return self._tails.sampler.limit * math.exp(excess)
