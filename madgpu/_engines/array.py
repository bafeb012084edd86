"""The array engine: the paper's algorithm in float64, on NumPy or CuPy."""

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
from madgpu._theory.estimators.base import Batch, Terms
from madgpu._theory.histograms import (
    BINS,
    CLOSENESS_BINS,
    HISTOGRAMS,
    SKIPS_INNER_VALUES,
    TAIL_CLOSENESS,
)
from madgpu._theory.weights import Array


def summarise(xp: Any, samples: Array, plan: Plan, first: int = 0) -> Sums:
    """Of samples in rows, whose first is the repetition of that index."""
    terms, found = statistics(xp, samples, plan)
    return Sums(products(xp, terms), tallies(xp, found, plan, first) if plan.tallied else None)


def statistics(xp: Any, samples: Array, plan: Plan) -> tuple[list[Array], list[Terms]]:
    """The terms in the order of sums.py, after the constant 1, and those of each estimator."""
    wide, narrow, middle, *_ = plan.weights
    batch = Batch(xp, samples, middle)
    sm, *others = found = [each.terms(batch, constants) for each, constants in plan.constants]
    sd = batch.ordered.std(axis=1, ddof=1)
    shared = [sd, batch.half_range(wide), batch.half_range(narrow), sm.statistic]
    return shared + [term for each in others for term in (each.control, each.statistic)], found


def products(xp: Any, statistics: list[Array]) -> Products:
    """Round each statistic to fixed point, and add up the products exactly."""
    terms = [xp.ones(len(statistics[0]), dtype=np.int64)] + [
        xp.rint(values * 2.0**FRACTION_BITS).astype(np.int64) for values in statistics
    ]
    shared, own = terms[:5], terms[5:]
    pairs = [(shared[i], shared[j]) for i, j in SHARED_PAIRS]
    for k in range(0, len(own), 2):
        row = shared + own[k : k + 2]
        pairs += [(row[i], row[j]) for i, j in OWN_PAIRS]
    low, high = [], []
    for left, right in pairs:
        product = left * right
        low.append((product & 0xFFFFFFFF).sum())
        high.append((product >> 32).sum())
    return from_limbs(xp.stack(low + high).tolist())


def tallies(xp: Any, found: list[Terms], plan: Plan, first: int) -> Array:
    def counted(values: Array, start: int, shift: int, kept: Array = None) -> Array:
        bits = xp.maximum(values, 1e-30).astype(np.float32).view(np.int32)
        bins = xp.clip((bits - start) >> shift, 0, BINS - 1)
        bins = bins if kept is None else xp.where(kept, bins, BINS)
        return xp.bincount(bins.ravel(), minlength=BINS + 1)[:BINS]

    skips = (xp.arange(first, first + len(found[0].statistic)) & SKIPS_INNER_VALUES) > 0
    limit, histograms = xp.where(skips, TAIL_CLOSENESS, 1.0)[:, None], []
    for (_, scale, deviations), bins in zip(found, plan.bins, strict=True):
        closeness = scale[:, None] / xp.maximum(deviations, 1e-30) - bins.bound
        histograms += [
            counted(scale, bins.start, bins.shift),
            counted(closeness, *CLOSENESS_BINS, closeness.astype(np.float32) < limit),
            counted(closeness[:, -1], *CLOSENESS_BINS),
        ]
    counts = np.array(xp.stack(histograms).tolist()).reshape(-1, HISTOGRAMS, BINS)
    if plan.n == 2:  # both values are as far from the median
        counts[:, 1:] = 0
    return counts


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
                sums += summarise(self.xp, self._samples(block, first, rows), plan, first)
                first += rows
                continue
            except MemoryError:
                pass  # leaving the handler frees the arrays that its traceback holds
            self.shrink(plan.n, rows)
        return sums

    def _samples(self, block: Block, first: int, rows: int) -> Array:
        n, grain = block.plan.n, self.grain(block.plan.n)
        chunks = range(first // grain, (first + rows - 1) // grain + 1)
        drawn = [self.draw_chunk(block.seed, n, chunk) for chunk in chunks]
        joined = drawn[0] if len(drawn) == 1 else self.xp.concatenate(drawn)
        return joined[first % grain :][:rows]
