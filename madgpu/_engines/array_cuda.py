"""The array engine on one GPU."""

from types import ModuleType
from typing import cast

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule
from madgpu._engines import cuda
from madgpu._engines.array import ArrayEngine, summarise
from madgpu._engines.plan import Block, Plan
from madgpu._engines.sums import Sums
from madgpu._errors import DeviceError, SelfCheckError, UsageError, option
from madgpu._estimators.functions import functions_among

MOST_CHUNKS = 16  # in a batch; more would gain nothing
CHECKED_VALUES = 2**11


class ArrayCuda(ArrayEngine):
    chunk_values = 2**22

    def __init__(self, cupy: ModuleType, index: int) -> None:
        self.name = cuda.gpu_name(cupy, index)
        self._cupy, self._index, self.xp = cupy, index, cast(ArrayModule, cupy)
        self._rows: dict[int, int] = {}
        self._checked: set[object] = set()

    def compute(self, block: Block) -> Sums:
        with cuda.using(self._cupy, self._index, self.name):
            self._self_check(block.plan)
            return super().compute(block)

    def _self_check(self, plan: Plan) -> None:
        """Refuse a device whose sums and tallies differ from NumPy's on the same samples."""
        if (key := (plan.n, plan.means, plan.bins, plan.sampling)) in self._checked:
            return
        rows = max(CHECKED_VALUES // plan.n, 1)
        x = ArrayEngine().draw_chunk(0, plan, 0)[:rows]
        if not _agree(summarise(self.xp, self.xp.asarray(x), plan), summarise(NUMPY, x, plan)):
            raise SelfCheckError(
                f"{self.name} failed its self-check at n = {plan.n}: its sums differ from NumPy's "
                "on the same samples, so none were stored. Use another device"
            )
        self._checked.add(key)

    def vet(self, plan: Plan) -> None:
        """Refuse a user's function that fails on CuPy arrays, or gives other values on them."""
        try:
            with cuda.using(self._cupy, self._index, self.name):
                for function in functions_among(plan.estimators):
                    function.vet_on_gpu(plan.n, self.xp)
        except UsageError as error:
            raise DeviceError(f"{self.name}: {error}, or use {option('device', 'cpu')}") from error

    def draw_chunk(self, seed: int, plan: Plan, chunk: int) -> Array:
        # Not cupy.random.Generator, which keeps 32 bits of its seed: chunks would share streams.
        # Here n < 2^17 and chunk < 2^47 fill the key's 64 bits without a collision.
        mixed = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
        method = self._cupy.cuda.curand.CURAND_RNG_PSEUDO_PHILOX4_32_10
        stream = self._cupy.random.RandomState(np.uint64(mixed ^ (plan.n << 47 | chunk)), method)
        draw = stream.random_sample if plan.draws_uniforms else stream.standard_normal
        samples: Array = draw((self.grain(plan.n), plan.draws), dtype=np.float64)
        return samples

    def batch_rows(self, n: int) -> int:
        if n not in self._rows:
            self._cupy.get_default_memory_pool().free_all_blocks()
            # About twelve arrays of the batch's size are alive at once, and some 50 values a row.
            rows = self._cupy.cuda.runtime.memGetInfo()[0] // 2 // (8 * (12 * n + 50))
            chunks = min(rows // self.grain(n), MOST_CHUNKS)
            self._rows[n] = chunks * self.grain(n) or max(1, rows)
        return self._rows[n]

    def shrink(self, n: int, rows: int) -> None:
        if rows == 1:
            raise MemoryError
        self._cupy.get_default_memory_pool().free_all_blocks()
        self._rows[n] = rows // 2


def _agree(on_gpu: Sums, expected: Sums) -> bool:
    """Compare sums that were rounded differently, so that a rare term or bin may be off by 1."""
    theirs, ours = np.array([on_gpu.products, expected.products], float)
    if not np.allclose(theirs, ours, rtol=1e-5, atol=0):
        return False
    if on_gpu.tallies is None or expected.tallies is None:
        return True
    # Moving a count to the next bin changes one cumulative count.
    moved = np.abs(np.cumsum(on_gpu.tallies - expected.tallies, axis=-1)).sum()
    return bool(moved <= 2 + 1e-3 * expected.tallies.sum())
