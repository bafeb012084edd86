"""Cutoffs from simulated pairs of a centre and a scale, without counting any false alarm.

Given a sample's centre and scale, the chance of a false alarm is the parent's tail beyond
centre + k × scale. The rate is the mean of that chance, so no rare event has to occur, and the same
pairs serve every rate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from madgpu._arrays import NUMPY, Array, Floats
from madgpu._estimators import SM, Estimator
from madgpu._library.measure import measure
from madgpu._once import Remembered
from madgpu._parents.table import Parent
from madgpu._simulation.on_the_spot import LEVEL_LEEWAY, SEED
from madgpu._sorting.sorting import Rows
from madgpu._tables.levels import SIDES, Level
from madgpu._tables.tails import FLOAT32_ERROR
from madgpu._theory.bins import NEW, SAMPLE

FEWEST_PAIRS = 2048
PAIRS_ERROR = 0.03  # the relative standard error that a rate from pairs aims at
BATCH_VALUES = 2**16
MOST_BATCHES = 4096  # that are remembered, for one estimator and parent
IDEAL_SIZE = 2**18
FURTHEST_PLACES = 600  # at which a sample's furthest value is taken to lie
QUANTILES = 2**16  # from which values are drawn. That is quick, and fine enough for robust scales

Rate = Callable[[float], float]  # of false alarms, as a function of the cutoff in raw scales


@dataclass(frozen=True)
class Pairs:
    """The centres and the raw scales of some samples, as one side of the parent sees them."""

    centres: Floats  # how far each lies from the parent's median, towards that side
    scales: Floats
    pull: Floats  # how far one more outlier on that side moves a centre, and a scale, on average

    def __len__(self) -> int:
        return len(self.scales)

    def bounds(self, k: float) -> Floats:
        """Return how far from the parent's median each sample's limit lies."""
        return self.centres + k * self.scales

    def pull_on_bound(self, k: float) -> float:
        return float(self.pull[0] + k * self.pull[1])


class Sampler:
    """Draws pairs for one estimator and parent, from a fixed seed."""

    def __init__(self, estimator: Estimator, parent: Parent) -> None:
        self.estimator, self.parent = estimator, parent
        self._batch = Remembered(self._draw_batch, MOST_BATCHES)

    @cached_property
    def limit(self) -> float:
        """The raw statistic of the parent itself, from evenly spaced quantiles."""
        ideal = self.parent.draw(NUMPY, (np.arange(IDEAL_SIZE) + 0.5) / IDEAL_SIZE)
        at_the_limit = SM if self.estimator.is_mad else self.estimator  # all medians then agree
        return float(centres_and_scales(at_the_limit, ideal[None])[1][0]) * self.parent.spread

    def pairs(self, n: int, level: Level, count: float) -> Pairs:
        """Return at least `count` pairs from samples of n, for a one-sided level."""
        batches = [self._batch(n, self.outlier(level), k) for k in range(count_batches(n, count))]
        return self.as_pairs(n, level, batches)

    def outlier(self, level: Level) -> float | None:
        """Return the value that every sample must have for this level, if any.

        A sample's own outlier moves its centre and its scale, which a new value does not.
        """
        return None if level.kind == NEW else self._table[-1 if level.side == "high" else 0]

    def quantiles(self, chances: Floats) -> Floats:
        return self.parent.draw(NUMPY, chances) * self.parent.spread

    def measured(self, samples: Floats, outlier: float | None) -> Floats:
        """Put any outlier first in each sample. Return a row of centres and one of raw scales."""
        if outlier is not None:
            samples[:, 0] = outlier
        centres, scales = centres_and_scales(self.estimator, samples)
        return np.array([centres - self.parent.median, scales])

    def as_pairs(self, n: int, level: Level, batches: list[Floats]) -> Pairs:
        """Join what `measured` returned, and turn the centres towards the level's side."""
        signs, pull = np.array([[1 if level.side == "high" else -1], [1]]), np.zeros(2)
        if level.kind == SAMPLE:
            moved = [
                self._batch(n, self.outlier(level), k) - self._batch(n, None, k) for k in range(4)
            ]
            pull = (signs * np.concatenate(moved, axis=1)).mean(axis=1)
        centres, scales = signs * np.concatenate(batches, axis=1)
        return Pairs(centres, scales, pull)

    def chances(self, n: float, level: Level, bounds: Floats, pull: float) -> Floats:
        """Return the chance of a false alarm in samples of n, with each of these limits.

        `pull` is how far one more outlier would move a limit outwards.
        """
        tail = self.parent.tails[SIDES.index(level.side)]
        if level.kind != SAMPLE:
            return tail.beyond(bounds)
        # A sample has an alarm if its furthest value passes the limit. If that value lies where
        # `missing` values are expected further out, the lack of them draws the limit inwards.
        missing = np.geomspace(1e-4 * level.p, min(20, n / 2), FURTHEST_PLACES)
        shares = np.diff(-np.expm1(n * np.log1p(-missing / n)), prepend=0)
        reaches = tail.distance(missing / n) + pull * missing
        order = np.argsort(-reaches, kind="stable")
        log_chances = np.log(np.cumsum(shares[order]))
        return np.asarray(np.exp(np.interp(-bounds, -reaches[order], log_chances, left=-np.inf)))

    def ideal_cutoff(self, n: float, level: Level) -> float:
        """Return the cutoff in raw scales, if the centre and the scale had no noise."""
        side = SIDES.index(level.side)
        return self.parent.distance(side, chance_of_a_value(n, level)) / self.limit

    @cached_property
    def _table(self) -> Floats:
        return self.quantiles((np.arange(QUANTILES) + 0.5) / QUANTILES)

    def _draw_batch(self, n: int, outlier: float | None, batch: int) -> Floats:
        return self.measured(self._table.take(batch_of_places(n, batch, 0)), outlier)


def centres_and_scales(estimator: Estimator, samples: Floats) -> tuple[Floats, Floats]:
    found = measure(Rows(NUMPY, samples), estimator, 0.0)
    return found.origin.value(found.centre), found.origin.length(found.raw)


def count_batches(n: int, samples: float) -> int:
    return math.ceil(samples / _rows(n))


def batch_of_places(n: int, batch: int, stream: int) -> Array:
    """Return random places in a table of quantiles, with a row for each sample."""
    generator = np.random.default_rng([SEED, stream, n, batch])
    return generator.integers(QUANTILES, size=(_rows(n), n), dtype=np.uint16)


def chance_of_a_value(n: float, level: Level) -> float:
    """Return the chance of a false alarm that a level allows each of n independent values."""
    return -math.expm1(math.log1p(-level.p) / n) if level.kind == SAMPLE else level.p


def solve(rate: Rate, p: float, guess: float) -> tuple[float, float]:
    """Return the cutoff whose rate is p, and its leeway. If the rate jumps past p, round up."""

    def excess(log_k: float) -> float:
        return math.log(max(rate(math.exp(log_k)), 1e-300) / p)

    # Step away from the guess until p lies between two cutoffs.
    ends, step = [math.log(guess)] * 2, 0.01
    excesses = [excess(ends[0])] * 2
    while (excesses[0] <= 0 or excesses[1] > 0) and step < 100:
        moved = int(excesses[1] > 0)
        ends[1 - moved], excesses[1 - moved] = ends[moved], excesses[moved]
        ends[moved] += step if moved else -step
        excesses[moved], step = excess(ends[moved]), 4 * step

    # Narrow them until the logarithm of the rate is nearly straight between them.
    while excesses[0] - excesses[1] > LEVEL_LEEWAY:
        if ends[1] - ends[0] < FLOAT32_ERROR / 100:
            return math.exp(ends[1]) * (1 + FLOAT32_ERROR), FLOAT32_ERROR
        middle = sum(ends) / 2
        moved = int((at_middle := excess(middle)) <= 0)
        ends[moved], excesses[moved] = middle, at_middle
    per_excess = (ends[1] - ends[0]) / max(excesses[0] - excesses[1], 1e-9)
    return math.exp(
        min(max(ends[0] + excesses[0] * per_excess, ends[0]), ends[1])
    ), LEVEL_LEEWAY * per_excess


def _rows(n: int) -> int:
    return max(BATCH_VALUES // n, 16)
