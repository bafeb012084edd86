"""The array engine: the paper's algorithm in float64, on NumPy or CuPy."""

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule, to_numpy
from madgpu._engines.parent_array import terms_and_tallies
from madgpu._engines.plan import Block, Plan
from madgpu._engines.sums import FRACTION_BITS, Products, Sums, pairs_of_terms
from madgpu._estimators.base import Terms
from madgpu._estimators.batch import Batch
from madgpu._theory.histograms import (
    BINS,
    CLOSENESS_BINS,
    HISTOGRAMS,
    NEW_VALUES,
    SKIPS_INNER_VALUES,
    TAIL_CLOSENESS,
    counted,
)

MOST_ROWS = 2**20  # of products below 2^32, whose sum in float64 is then exact


def summarise(xp: ArrayModule, samples: Array, plan: Plan, first: int = 0) -> Sums:
    """Return the sums of samples in rows. `first` is the repetition index of the first row.

    Under a parent, the rows are the uniform numbers that `draw_chunk` gives.
    """
    if plan.parent:
        terms, counts = terms_and_tallies(xp, samples, plan, first)
        return Sums.of(products(xp, terms), counts)
    terms, by_estimator = statistics(xp, samples, plan)
    return Sums(
        products(xp, terms), tallies(xp, by_estimator, plan, first) if plan.tallied else None
    )


def statistics(xp: ArrayModule, samples: Array, plan: Plan) -> tuple[list[Array], list[Terms]]:
    """Compute each sample's terms.

    Return them twice: in the order of sums.py, without its constant 1, and by estimator.
    """
    wide, narrow, *_ = plan.weights
    batch = Batch(xp, samples, [constants for each, constants in plan.constants if each.is_mad])
    by_estimator = [each.terms(batch, constants) for each, constants in plan.constants]
    sm, *others = by_estimator
    sd = batch.standard_deviation()
    shared = [sd, batch.half_range(wide), batch.half_range(narrow), sm.statistic]
    own = [term for each in others for term in (each.control, each.statistic)]
    return shared + own, by_estimator


def products(xp: ArrayModule, statistics: list[Array]) -> Products:
    """Round each statistic to fixed point, and add up the products of each two exactly.

    A term has under 32 bits. Its two halves multiply without rounding, so one matrix product
    gives every sum.
    """
    terms = xp.rint(xp.stack(statistics) * 2.0**FRACTION_BITS)
    high = xp.floor(terms * 2.0**-16)
    low = terms - high * 2.0**16
    one = xp.ones_like(terms[:1])  # the constant term, whose high half is 0
    halves = xp.concatenate([one, low, 0 * one, high])

    gram = np.zeros((len(halves), len(halves)), object)  # Python's integers cannot overflow
    for start in range(0, halves.shape[1], MOST_ROWS):
        part = halves[:, start : start + MOST_ROWS]
        gram += to_numpy(part @ part.T).astype(np.int64).astype(object)

    k = len(statistics) + 1
    low_low, low_high, high_high = gram[:k, :k], gram[:k, k:], gram[k:, k:]
    sums = low_low + ((low_high + low_high.T) << 16) + (high_high << 32)
    return tuple(sums[i, j] for i, j in pairs_of_terms(len(statistics) // 2 - 2))


def tallies(xp: ArrayModule, by_estimator: list[Terms], plan: Plan, first: int) -> Array:
    """Count each estimator's three histograms, as kernels/tallies.h does."""

    skips = (xp.arange(first, first + len(by_estimator[0].statistic)) & SKIPS_INNER_VALUES) > 0
    limit, histograms = xp.where(skips, TAIL_CLOSENESS, 1.0).astype(np.float32), []
    for (_, scale, deviations), bins in zip(by_estimator, plan.bins, strict=True):
        ratios = xp.maximum(deviations, 1e-30)
        xp.divide(scale, ratios, out=ratios)
        if bins.bound:
            ratios -= bins.bound
        closeness = ratios.astype(np.float32)
        histograms += [
            counted(xp, scale, bins.start, bins.shift),
            counted(xp, closeness.take(xp.flatnonzero(closeness < limit)), *CLOSENESS_BINS),
            counted(xp, xp.minimum(closeness[0], closeness[-1]), *CLOSENESS_BINS),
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
    xp: ArrayModule = NUMPY
    chunk_values = 2**17

    def __init__(self) -> None:
        # Once glibc has freed so large a block, it keeps the memory of smaller ones. Otherwise it
        # hands each batch's arrays back to the system, and their page faults take half the time.
        np.empty(2**25 - 2**16, np.uint8)

    def grain(self, n: int) -> int:
        return max(1, self.chunk_values // n)

    def draw_chunk(self, seed: int, n: int, chunk: int, has_parent: bool = False) -> Array:
        """Draw normal samples, or for a parent the uniform numbers of samples and new values."""
        bits = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(n, chunk)))
        if has_parent:
            return np.random.Generator(bits).random((self.grain(n), n + NEW_VALUES))
        return np.random.Generator(bits).standard_normal((self.grain(n), n))

    def batch_rows(self, n: int) -> int:
        return self.grain(n)

    def shrink(self, n: int, rows: int) -> None:
        """Make later batches smaller than `rows`, which ran out of memory, or raise MemoryError."""
        raise MemoryError

    def compute(self, block: Block) -> Sums:
        plan, first, end = block.plan, block.first, block.first + block.count
        sums = plan.no_sums()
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
        drawn = [self.draw_chunk(block.seed, n, chunk, bool(block.plan.parent)) for chunk in chunks]
        joined = drawn[0] if len(drawn) == 1 else self.xp.concatenate(drawn)
        return joined[first % grain :][:rows]
