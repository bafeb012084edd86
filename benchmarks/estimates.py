"""What the GPU kernels cost, as far as that can be known without a GPU.

The counts come from executing NVRTC's PTX on the CPU, with the tests' CuPy double. The times are
estimates from those counts and the data sheets.
"""

import sys
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.fused_cuda import FusedCuda
from madgpu._engines.plan import Block, make_plan
from madgpu._engines.variants import OPTIONS, Variant, specialised
from madgpu._estimators import PAIRWISE, STANDARD, Estimator
from madgpu._tables import paper

sys.path.append(str(Path(__file__).parents[1] / "tests"))
ARCHITECTURES = (120, 100, 75, 80, 89, 90)
# Both sides of each step in a kernel's cost. The paper's other sizes are interpolated.
SIZES = (2, 5, 10, 16, 17, 32, 33, 50, 64, 65, 100, 120, 130, 250, 300, 500, 600, 1000, 1500, 3000)


@cache
def counts(
    n: int, variant: Variant, estimators: tuple[Estimator, ...] = STANDARD
) -> tuple[float, float]:
    """Count the instructions, and the bytes of scratch memory moved, for each normal."""
    from support.cupy_double import CuPy, Gpu

    gpu, block = (
        Gpu(model="H100"),
        Block(make_plan(n, estimators, "fused"), 1, 0, 768 * (1 + 400 // n)),
    )
    assert FusedCuda(CuPy(gpu), 0).compute(block, variant) == FusedCpu().compute(block)
    launch, normals = gpu.launches[-1], n * block.count
    return launch.instructions / normals, launch.bytes / normals


def estimates() -> None:
    from support.cupy_double import MODELS, estimated_seconds, limits

    def variants(n: int, model: str) -> list[Variant]:
        return [Variant(2), *specialised(make_plan(n, STANDARD, "fused"), limits(model))]

    print("Executed PTX for sm_80, with an A100's limits: instructions and bytes a normal")
    for n in 10, 50, 100, 300, 1000, 3000:
        for variant in variants(n, "A100"):
            print("{:5} {:32} {:4.0f} {:5.1f}".format(n, str(variant), *counts(n, variant)))
    for estimator, n in product(PAIRWISE, (10, 100, 1000)):
        plan = make_plan(n, (estimator,), "fused")
        found = min(counts(n, each, (estimator,)) for each in specialised(plan, limits("A100")))
        print("{:5} {:32} {:4.0f} {:5.1f}".format(n, estimator.name, *found), flush=True)
    for model in MODELS:
        # No one size of the paper's lasts long enough to repay a kernel of its own.
        each = [
            min(
                estimated_seconds(model, *counts(n, v))
                for v in variants(n, model)
                if not v.constants
            )
            for n in SIZES
        ]
        total = sum(n * paper.repetitions(n) * np.interp(n, SIZES, each) for n in paper.sizes())
        print(f"Estimated, not measured: --repetitions paper takes {total:.0f} s on one {model}")


def spills() -> None:
    """Report any local memory that a variant uses on any architecture. The tests try a few."""
    from support import nvrtc
    from support.cupy_double import limits

    plans = [make_plan(n, STANDARD, "fused") for n in (10, 32, 64, 100, 300, 1000, 10**5)]
    variants = {Variant(2)}.union(
        *(specialised(p, limits(m)) for p in plans for m in ("T4", "A100"))
    )
    variants |= {
        replace(each, tallied=True)
        for each in variants
        if each.bits in (0, 6, 10) and not each.constants
    }
    for tallied, n in product((False, True), (10, 64, 1000)):
        plan = make_plan(n, STANDARD * tallied + PAIRWISE, "fused", tallied)
        variants |= {Variant.for_any_size(plan), *specialised(plan, limits("A100"))}
    for architecture in ARCHITECTURES:
        used = {each: nvrtc.resources(each.source(), OPTIONS, architecture) for each in variants}
        local = {each: found["spills"] + found["stack"] for each, found in used.items()}
        for variant in filter(local.get, local):
            print(f"{variant!r}: {used[variant]}")
        total = sum(local.values())
        print(f"sm_{architecture}: {len(used)} kernels use {total} bytes locally", flush=True)
