"""Finding a figure at any sample size from simulations at a few sizes, which are called rungs.

A small size is simulated as it is. Any other gets its figure from two rungs of its own parity.
Theory says how a figure nears its limit, so each rung predicts it. If the two predictions agree,
they serve. If not, as where the median lies between two humps of the density, closer rungs are
simulated, until they agree or one is the size itself.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from madgpu._once import Remembered
from madgpu._simulation.on_the_spot import Doubt, Found, most_draws

RUNGS = 32, 48, 64, 128, 256, 512, 1024  # and each of them plus 1
STRIDE = 4  # between two rungs from which a larger size is predicted
SHARE_FOR_A_CLOSER_RUNG = 1 / 4  # of a call's budget
MOST_REMEMBERED = 8192  # sizes, for each figure
UNSETTLED = Doubt("smaller sizes do not predict them, and that size takes too long to simulate")


class Ladder(ABC):
    """One figure of one estimator under one parent, at every size. It remembers what it finds."""

    def __init__(self) -> None:
        self.at = Remembered(self._find, MOST_REMEMBERED)
        self.simulated = Remembered(self._simulate, MOST_REMEMBERED)

    @abstractmethod
    def draws(self, rung: int) -> float:
        """Return about how much work a simulation at this size is, in the kernel's draws."""

    @abstractmethod
    def _simulate(self, rung: int) -> Found: ...

    @abstractmethod
    def _between(self, n: int, lower: int, upper: int) -> Found:
        """Interpolate between two rungs. The doubt is UNSETTLED if they disagree."""

    @abstractmethod
    def _beyond(self, n: int, early: int, last: int) -> Found:
        """Predict from the last of two rungs. The doubt is UNSETTLED if the other disagrees."""

    def _draws_to_predict(self, rung: int) -> float:
        """Return what `draws` does, for a rung from which larger sizes are predicted."""
        return self.draws(rung)

    def rungs(self, n: int) -> list[int]:
        """Return the sizes that n starts from: itself, the two around it, or none if past them."""
        rungs = [each + n % 2 for each in RUNGS]
        if n <= rungs[0] or n in rungs:
            return [n]
        above = bisect_left(rungs, n)
        return rungs[above - 1 : above + 1] if above < len(rungs) else []

    def _find(self, n: int) -> Found:
        if rungs := self.rungs(n):
            return self.simulated(n) if rungs == [n] else self._narrow(n, *rungs)
        return self._climb(n, RUNGS[-1])

    def _climb(self, n: int, even_rung: int) -> Found:
        """Predict from ever larger rungs, until two agree or n lies between two."""
        early, last, following = (int(even_rung * STRIDE**k) + n % 2 for k in (-1, 0, 1))
        found = self._beyond(n, early, last)
        if found.doubt != UNSETTLED:
            return found
        if n > following and is_affordable(self._draws_to_predict(following)):
            return self._climb(n, even_rung * STRIDE)
        if n <= following and is_affordable(self.draws(following)):
            return self.simulated(n) if n == following else self._narrow(n, last, following)
        return self.simulated(n) if is_affordable(self.draws(n)) else found

    def _narrow(self, n: int, lower: int, upper: int) -> Found:
        """Interpolate between ever closer rungs, until two agree or one is n."""
        found = self._between(n, lower, upper)
        middle = 2 * round((math.sqrt(lower * upper) - n % 2) / 2) + n % 2
        if found.doubt != UNSETTLED or not is_affordable(self.draws(middle)):
            return found
        if middle == n:
            return self.simulated(n)
        return self._narrow(n, lower, middle) if n < middle else self._narrow(n, middle, upper)


def is_affordable(draws: float) -> bool:
    return draws <= SHARE_FOR_A_CLOSER_RUNG * most_draws()


def predictions(
    n: int, rungs: Sequence[int], excesses: Sequence[float], power: float
) -> list[float]:
    """Return what each rung predicts at n, for an excess that shrinks like 1 / n^power."""
    return [excess * (rung / n) ** power for rung, excess in zip(rungs, excesses, strict=True)]


def blended(n: int, rungs: Sequence[int], values: Sequence[float]) -> float:
    """Interpolate the values that belong to some rungs, by the logarithm of the size."""
    return float(np.interp(math.log(n), np.log(rungs), values))


def can_interpolate(excesses: Sequence[float], leeway: float) -> bool:
    """Tell whether interpolating between what two rungs predict is right to within a leeway.

    Its error is the bend of the true curve between them. That is at most about a third of their
    distance, and less in proportion if they are nearly equal.
    """
    distance = abs(excesses[0] - excesses[1])
    return distance * min(distance / max(*map(abs, excesses), 1e-300), 0.5) <= 1.5 * leeway


def can_extrapolate(n: float, last: int, distance: float, leeway: float) -> bool:
    """Tell whether the last rung predicts n well, if the rung before it predicts so far apart.

    Far past them, the error is about that distance. Nearer to the last rung it is less. The second
    leeway allows for the noise of both.
    """
    return distance * (1 - math.sqrt(last / n)) <= 2 * leeway


def doubt_of(founds: Sequence[Found], do_agree: bool) -> Doubt | None:
    """Return the doubt about a figure that comes from these rungs."""
    return next((each.doubt for each in founds if each.doubt), None if do_agree else UNSETTLED)
