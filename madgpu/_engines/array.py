"""The array engine: the paper's algorithm in float64, on NumPy or CuPy.

It draws the random numbers, and adds up what a plan of kinds/ computes from them.
"""

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule, to_numpy
from madgpu._engines.plan import Block, Plan
from madgpu._engines.sums import FRACTION_BITS, Products, Sums, pairs_of_terms

MOST_ROWS = 2**20  # of products below 2^32, whose sum in float64 is then exact


def summarise(xp: ArrayModule, drawn: Array, plan: Plan, first: int = 0) -> Sums:
    """Return the sums of repetitions from the index `first` on, given a row of draws for each."""
    terms, counts = plan.terms_and_tallies(xp, drawn, first)
    return Sums.of(products(xp, terms), counts)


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

    def draw_chunk(self, seed: int, plan: Plan, chunk: int) -> Array:
        """Draw a row of random numbers for each repetition of a chunk."""
        bits = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(plan.n, chunk)))
        stream, shape = np.random.Generator(bits), (self.grain(plan.n), plan.draws)
        return stream.random(shape) if plan.draws_uniforms else stream.standard_normal(shape)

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
        grain = self.grain(block.plan.n)
        chunks = range(first // grain, (first + rows - 1) // grain + 1)
        drawn = [self.draw_chunk(block.seed, block.plan, chunk) for chunk in chunks]
        joined = drawn[0] if len(drawn) == 1 else self.xp.concatenate(drawn)
        return joined[first % grain :][:rows]
