"""Whether rounding breaks a level under a parent, found by rounding samples of that parent."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from madgpu._arrays import NUMPY, Floats
from madgpu._estimators import SM, Estimator
from madgpu._library.constants.pairs import centres_and_scales, chance_of_a_value, solve
from madgpu._library.constants.rounding_bias import PHASES
from madgpu._once import once
from madgpu._parents.table import Parent
from madgpu._simulation.on_the_spot import SEED
from madgpu._tables.levels import SIDES, Level
from madgpu._theory.bins import SAMPLE, SCALE, VALUE

TRIAL_VALUES = 2**17
TRIAL_SIZE = 255  # the largest. It is odd, as ties make a large sample's two middle values equal
HARMFUL = 1.12  # a level that rounding multiplies by this no longer holds
LEAST_TAIL, LEAST_COUNTED = 0.025, 0.001  # an interval's tail and a rate that a trial can count


def does_rounding_matter(
    estimator: Estimator, parent: Parent, n: int, level: Level, step: float, doubt: float
) -> bool:
    """Tell whether a level fails on rounded samples of n, if `resolution` is not given.

    The step is in interquartile ranges, and known to within the share `doubt`.
    """
    # In a large sample every MAD moves like the sample median's, and no estimator is more affected.
    if estimator.is_users or (estimator.is_mad and n > TRIAL_SIZE):
        estimator = SM
    # Nearby cases share one trial.
    size = n if n <= 32 else 2 * round(2 ** (round(2 * math.log2(n)) / 2) / 2) + n % 2
    width = 2.0 ** math.ceil(math.log2(doubt))
    return _trial(estimator, parent, size, level, width * round(math.log(step) / width), width)


@once(4096)
def _trial(
    estimator: Estimator, parent: Parent, n: int, level: Level, log_step: float, width: float
) -> bool:
    size = min(n, TRIAL_SIZE)
    chances = np.sort(np.random.default_rng([SEED, size]).random((TRIAL_VALUES // size, size)))
    # A larger sample lies closer to the parent's own quantiles.
    ideal = np.arange(1, size + 1) / (size + 1)
    x = parent.draw(NUMPY, ideal + (chances - ideal) * math.sqrt(size / n)) * parent.spread

    judges: list[type[_Judge]] = [_Misses] if level.kind == SCALE else [_Alarms]
    if level.kind in (VALUE, SAMPLE) and n <= 32:
        judges.append(_OwnAlarms)
    exact = _Trial(x, *centres_and_scales(estimator, x))
    ratios = [judge(parent, n, level, exact) for judge in judges]

    steps = parent.interquartile_range * np.exp(log_step + width * np.linspace(-1, 1, len(PHASES)))
    for step, phase in zip(steps, PHASES * 3 % 1, strict=True):
        rounded = (np.round(x / step + phase) - phase) * step
        trial = _Trial(rounded, *centres_and_scales(estimator, rounded), step, phase)
        if any(ratio(trial) > HARMFUL for ratio in ratios):
            return True
    return False


class _Trial(NamedTuple):
    """Samples of the parent, what was measured in them, and the steps that they lie on."""

    x: Floats
    centres: Floats
    scales: Floats
    step: float = 0.0
    phase: float = 0.0


class _Judge(Protocol):
    """It finds a level's constants from exact samples, and then applies them to rounded ones."""

    def __init__(self, parent: Parent, n: int, level: Level, exact: _Trial) -> None: ...

    def __call__(self, rounded: _Trial) -> float:
        """Return the true level, as a multiple of that on the exact samples."""


class _Misses:
    """Counts the intervals that miss."""

    def __init__(self, parent: Parent, n: int, level: Level, exact: _Trial) -> None:
        self._tail = max(min(level.p, 1 - level.p), LEAST_TAIL)
        self._low, self._high = np.quantile(exact.scales, [self._tail, 1 - self._tail])

    def __call__(self, rounded: _Trial) -> float:
        misses = (rounded.scales < self._low) | (rounded.scales > self._high)
        return float(misses.mean()) / (2 * self._tail)


class _Alarms:
    """Finds the chance that a new reading is flagged, which in a large sample is that of any."""

    def __init__(self, parent: Parent, n: int, level: Level, exact: _Trial) -> None:
        self._parent, self._rate = parent, chance_of_a_value(n, level.on("low"))
        self._cutoffs = {sign: self._cutoff(sign, exact) for sign in _signs(level)}

    def __call__(self, rounded: _Trial) -> float:
        _, centres, scales, step, phase = rounded
        rates = []
        for sign, k in self._cutoffs.items():
            # A reading beyond the limit is flagged, wherever in its step the value lay.
            limits = (sign * centres + k * scales) / step + sign * phase
            rates.append(self._beyond(sign, (np.floor(limits + 1e-9) + 0.5 - sign * phase) * step))
        return float(np.mean(rates)) / self._rate

    def _cutoff(self, sign: int, exact: _Trial) -> float:
        def rate(k: float) -> float:
            return self._beyond(sign, sign * exact.centres + k * exact.scales)

        distance = self._parent.distance(int(sign > 0), self._rate)
        return solve(rate, self._rate, distance / float(np.median(exact.scales)))[0]

    def _beyond(self, sign: int, limits: Floats) -> float:
        tail = self._parent.tails[int(sign > 0)]
        return float(tail.beyond(limits - sign * self._parent.median).mean())


class _OwnAlarms:
    """Counts the flags of a small sample's own values, which ties can push to an extreme."""

    def __init__(self, parent: Parent, n: int, level: Level, exact: _Trial) -> None:
        self._rate = max(chance_of_a_value(n, level.on("low")), LEAST_COUNTED)
        distances = (exact.x - exact.centres[:, None]) / exact.scales[:, None]
        self._cutoffs = {
            sign: np.quantile(sign * distances, 1 - self._rate) * (1 + 1e-9)
            for sign in _signs(level)
        }

    def __call__(self, rounded: _Trial) -> float:
        offsets, scales = rounded.x - rounded.centres[:, None], rounded.scales[:, None]
        rates = [np.mean(sign * offsets > k * scales) for sign, k in self._cutoffs.items()]
        return float(np.mean(rates)) / self._rate


def _signs(level: Level) -> list[int]:
    """Return the direction of each side that a level judges."""
    return [sign for sign, side in zip((-1, 1), SIDES, strict=True) if level.side in (side, "both")]
