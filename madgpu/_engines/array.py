"""The array engine: the paper's algorithm in float64, on NumPy or CuPy."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from madgpu._engines.plan import Block, Plan
from madgpu._engines.sums import (
    FRACTION_BITS,
    OWN_PAIRS,
    SHARED_PAIRS,
    Products,
    Sums,
    from_limbs,
    no_sums,
)
from madgpu._theory.histograms import (
    BINS,
    CLOSENESS_BINS,
    HISTOGRAMS,
    SKIPS_INNER_VALUES,
    TAIL_CLOSENESS,
    mad_bins,
)
from madgpu._theory.weights import Weights

Array = Any  # of the array module `xp`


def statistics(xp: Any, samples: Array, plan: Plan) -> Iterator[Array]:
    """The terms of each row of samples, in the order of sums.py, after the constant 1."""
    x = xp.sort(samples, axis=1)
    weighted, deviations = partial(_weighted, xp), partial(_deviations, xp, x)
    wide, narrow, middle, *others = plan.weights
    yield x.std(axis=1, ddof=1)
    for quartile in wide, narrow:
        yield (weighted(x, quartile) - weighted(x[:, ::-1], quartile)) / 2
    from_middle = deviations(middle)
    yield weighted(from_middle, middle)
    for weights in others:
        yield weighted(from_middle, weights)
        yield weighted(deviations(weights), weights)  # the MAD


def tallies(xp: Any, samples: Array, plan: Plan, first: int) -> Array:
    """The histograms of these samples, whose first is the repetition of that index."""

    def counted(values: Array, start: int, shift: int, kept: Array = None) -> Array:
        bits = xp.maximum(values, 1e-30).astype(np.float32).view(np.int32)
        bins = xp.clip((bits - start) >> shift, 0, BINS - 1)
        bins = bins if kept is None else xp.where(kept, bins, BINS)
        return xp.bincount(bins.ravel(), minlength=BINS + 1)[:BINS]

    x, found = xp.sort(samples, axis=1), []
    skips = (xp.arange(first, first + len(x)) & SKIPS_INNER_VALUES) > 0
    limit = xp.where(skips, TAIL_CLOSENESS, 1.0)[:, None]
    for k, weights in enumerate(plan.weights[2:]):
        distances = _deviations(xp, x, weights)
        mad = _weighted(xp, distances, weights)
        closeness = mad[:, None] / xp.maximum(distances, 1e-30) - plan.bound(k)
        found += [
            counted(mad, *mad_bins(plan.n)),
            counted(closeness, *CLOSENESS_BINS, closeness.astype(np.float32) < limit),
            counted(closeness[:, -1], *CLOSENESS_BINS),
        ]
    counts = np.array(xp.stack(found).tolist()).reshape(-1, HISTOGRAMS, BINS)
    if plan.n == 2:  # both values are one MAD from the median
        counts[:, 1:] = 0
    return counts


def _weighted(xp: Any, ordered: Array, weights: Weights) -> Array:
    return (ordered[:, weights.ranks] * xp.asarray(weights.values)).sum(axis=1)


def _deviations(xp: Any, x: Array, weights: Weights) -> Array:
    return xp.sort(xp.abs(x - _weighted(xp, x, weights)[:, None]), axis=1)


def summarise(xp: Any, samples: Array, plan: Plan) -> Products:
    """Round each statistic to fixed point, and add up the products exactly."""
    terms = [xp.ones(len(samples), dtype=np.int64)] + [
        xp.rint(values * 2.0**FRACTION_BITS).astype(np.int64)
        for values in statistics(xp, samples, plan)
    ]
    shared, own = terms[:5], terms[5:]
    pairs = [(shared[i], shared[j]) for i, j in SHARED_PAIRS]
    for k in range(plan.others):
        row = shared + own[2 * k : 2 * k + 2]
        pairs += [(row[i], row[j]) for i, j in OWN_PAIRS]
    low, high = [], []
    for left, right in pairs:
        product = left * right
        low.append((product & 0xFFFFFFFF).sum())
        high.append((product >> 32).sum())
    return from_limbs(xp.stack(low + high).tolist())


class ArrayEngine:
    """The engine on NumPy. It draws chunks of a fixed size, each from a stream of its own.

    A repetition is therefore the same sample however blocks and batches are cut.
    """

    name = "cpu (numpy)"
    xp: Any = np
    chunk_values = 2**17

    def grain(self, n: int) -> int:
        return max(1, self.chunk_values // n)

    def draw_chunk(self, seed: int, n: int, chunk: int) -> Array:
        stream = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(n, chunk)))
        return np.random.Generator(stream).standard_normal((self.grain(n), n))

    def batch_rows(self, n: int) -> int:
        return self.grain(n)

    def shrink(self, n: int, rows: int) -> None:
        """Make batches smaller than `rows`, which ran out of memory, or raise."""
        raise MemoryError

    def compute(self, block: Block) -> Sums:
        plan, first, end = block.plan, block.first, block.first + block.count
        sums = no_sums(plan.others, plan.tallied)
        while first < end:
            rows = min(end - first, self.batch_rows(plan.n) - first % self.batch_rows(plan.n))
            try:
                sums += self._batch(block, first, rows)
                first += rows
                continue
            except MemoryError:
                pass  # leaving the handler frees the arrays that its traceback holds
            self.shrink(plan.n, rows)
        return sums

    def _batch(self, block: Block, first: int, rows: int) -> Sums:
        samples, plan = self._samples(block, first, rows), block.plan
        counts = tallies(self.xp, samples, plan, first) if plan.tallied else None
        return Sums(summarise(self.xp, samples, plan), counts)

    def _samples(self, block: Block, first: int, rows: int) -> Array:
        n, grain = block.plan.n, self.grain(block.plan.n)
        chunks = range(first // grain, (first + rows - 1) // grain + 1)
        drawn = [self.draw_chunk(block.seed, n, chunk) for chunk in chunks]
        joined = drawn[0] if len(drawn) == 1 else self.xp.concatenate(drawn)
        return joined[first % grain :][:rows]
