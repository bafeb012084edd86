"""The fused engine on one CPU thread."""

import numpy as np

from madgpu._engines.native import native
from madgpu._engines.plan import Block
from madgpu._engines.sums import Sums, count_products, from_limbs


class FusedCpu:
    def __init__(self, instruction_set: str | None = None) -> None:
        self.instruction_set = instruction_set or native().instruction_sets()[0]
        self.name = f"cpu ({self.instruction_set})"

    def compute(self, block: Block) -> Sums:
        plan = block.plan
        limbs_and_tallies = native().simulate(
            self.instruction_set,
            plan.n,
            plan.windows,
            plan.kernel_weights,
            block.seed,
            block.first,
            block.count,
            plan.kernel_bins,
            plan.pairwise,
            plan.sampling.kernel_kind,
        )
        limbs, tallies = np.split(
            np.frombuffer(limbs_and_tallies, np.uint64), [2 * count_products(plan.others)]
        )
        return Sums.of(from_limbs(limbs.tolist()), tallies)

    def grain(self, n: int) -> int:
        return int(native().lanes(self.instruction_set))
