"""A cutoff at one size, for a rate that is too rare to count, by importance sampling.

At a rare rate, most false alarms come from the few samples whose scale is far too small. Values are
therefore drawn with tilted probabilities, under which such samples are common, and each sample gets
the weight that undoes the tilt. The tilt is found in a few rounds, by the cross-entropy method.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from madgpu._arrays import Array, Floats
from madgpu._library.constants.pairs import (
    FEWEST_PAIRS,
    PAIRS_ERROR,
    QUANTILES,
    Pairs,
    Sampler,
    batch_of_places,
    count_batches,
    solve,
)
from madgpu._simulation.on_the_spot import TOO_SHORT, Found
from madgpu._tables.levels import Level
from madgpu._tables.tails import FLOAT32_ERROR

# In a smaller sample, a scale can be tiny in too many ways for one tilt to cover them.
LEAST_TILTED = 64
SLICES = 32  # equally likely parts of the parent. A tilt gives each another share of the draws
LEAST_SHARE = 0.05 / SLICES  # keeps the weights bounded
MOST_ROUNDS, AIMS = 12, 24
ENOUGH_TO_AIM = 200  # samples that matter, from which the shares of the slices can be estimated
MOST_PAIRS = 2**19


class Tilted(NamedTuple):
    pairs: Pairs
    weights: Floats
    counts: Array  # of each sample's values in each slice


def tilted_cutoff(sampler: Sampler, n: int, level: Level, most_values: float) -> Found:
    """Return a one-sided cutoff in raw scales, from at most about so many values."""

    def alarms(drawn: Tilted, k: float) -> Floats:
        """Return what each sample adds to the rate."""
        bounds, pull = drawn.pairs.bounds(k), drawn.pairs.pull_on_bound(k)
        return drawn.weights * sampler.chances(n, level, bounds, pull)

    def rate(drawn: Tilted, k: float) -> float:
        return float(alarms(drawn, k).mean())

    shares, count = np.full(SLICES, 1 / SLICES), float(FEWEST_PAIRS)
    most = min(MOST_PAIRS, most_values / n / 2)
    k = sampler.ideal_cutoff(n, level)
    aim = min(k, sampler.ideal_cutoff(1, level._replace(p=0.1)))
    aim_was_reached = False
    for turn in range(1, MOST_ROUNDS + 1):
        drawn = _draw(sampler, n, level, shares, count, turn)
        k, leeway = solve(partial(rate, drawn), level.p, k)
        at_cutoff = alarms(drawn, k)
        shortfall = at_cutoff.std() / math.sqrt(len(at_cutoff)) / level.p / PAIRS_ERROR
        is_a_jump = leeway <= FLOAT32_ERROR
        if is_a_jump and _effective(alarms(drawn, k * (1 - 2 * FLOAT32_ERROR))) >= ENOUGH_TO_AIM:
            return Found(k, leeway)  # many samples share this cutoff, so it was rounded up
        shortfall = math.inf if is_a_jump else shortfall
        if shortfall <= 1 or count >= most:
            break
        # Aim at the cutoff, or else as far towards it as enough samples still matter.
        aims = np.geomspace(k, aim, AIMS)
        reached = next((a for a in aims if _effective(alarms(drawn, a)) >= ENOUGH_TO_AIM), aim)
        if reached == k and aim_was_reached:
            count = min(len(at_cutoff) * min(1.2 * shortfall**2, 16), most)
        elif reached == aim:
            count = min(4 * count, most)
        aim, aim_was_reached = reached, aim_was_reached or reached == k
        wanted = alarms(drawn, aim) @ drawn.counts
        shares = np.maximum(wanted / wanted.sum(), LEAST_SHARE)
    return Found(k, leeway, TOO_SHORT if shortfall > 2 else None)


def _effective(terms: Floats) -> float:
    """Return how many equal terms would make a sum as precise as these do."""
    relative = terms / max(terms.max(), 1e-300)
    return float(relative.sum() ** 2 / max(relative @ relative, 1e-300))


def _draw(
    sampler: Sampler, n: int, level: Level, shares: Floats, count: float, stream: int
) -> Tilted:
    # Each slice gets its share of the places in a table, from which values are drawn evenly.
    ends = np.rint(np.cumsum(np.append(0, shares)) / shares.sum() * QUANTILES)
    chances = np.interp(np.arange(QUANTILES) + 0.5, ends, np.linspace(0, 1, SLICES + 1))
    table, slice_at = sampler.quantiles(chances), (chances * SLICES).astype(np.intp)
    log_ratios = np.log(QUANTILES / SLICES / np.diff(ends))

    measured, counts = [], []
    for batch in range(count_batches(n, count)):
        places = batch_of_places(n, batch, stream)
        measured.append(sampler.measured(table.take(places), sampler.outlier(level)))
        drawn_at_random = places if sampler.outlier(level) is None else places[:, 1:]
        cells = slice_at.take(drawn_at_random) + SLICES * np.arange(len(places))[:, None]
        counts.append(np.bincount(cells.ravel(), minlength=SLICES * len(places)))
    by_sample = np.concatenate(counts, dtype=np.float32).reshape(-1, SLICES)
    return Tilted(sampler.as_pairs(n, level, measured), np.exp(by_sample @ log_ratios), by_sample)
