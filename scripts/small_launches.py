"""Launch each of madgpu's GPU kernels on a little work, for compute-sanitizer to watch.

python scripts/small_launches.py        launch them, and compare with the CPU
python scripts/small_launches.py K N    only compile the K-th of every N, and the benchmark's
"""

import sys
from itertools import product
from types import ModuleType

import numpy as np

import madgpu
from madgpu._arrays import Kernel, to_numpy
from madgpu._engines import cuda
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.fused_cuda import FusedCuda
from madgpu._engines.plan import Block, Plan, make_plan
from madgpu._engines.variants import Variant
from madgpu._estimators import PAIRWISE, STANDARD
from madgpu._parents.reading import parse_parent, read_parent
from madgpu._sorting import row_sort

# The length of the rows, their type, and whether they fall and then rise.
SORTS = [(7, "u1", False), (100, "f4", False), (300, "f8", True), (2049, "f8", False)]


def small_plans() -> list[Plan]:
    return [
        make_plan(10, STANDARD, "fused"),  # registers, and shared memory
        make_plan(300, STANDARD, "fused"),  # scratch, and drawn twice
        make_plan(100, STANDARD + PAIRWISE, "fused", True, parse_parent("expon")),  # over 48 kB
    ]


def variants(device: FusedCuda, plan: Plan) -> list[Variant]:
    return [Variant.for_any_size(plan), *device.specialised(plan)]


def sort_kernel(cupy: ModuleType, n: int, dtype: str, is_valley: bool) -> Kernel:
    route = row_sort.Route(np.dtype(dtype).itemsize, (n - 1).bit_length(), is_valley)
    return row_sort.compiled(cupy, route)


def compile_some(cupy: ModuleType, own: slice) -> None:
    """Put some kernels into CuPy's cache, so that later steps need not wait for them."""
    from benchmarks.gpu import FULL, JOBS

    device, plans = FusedCuda(cupy, 0), small_plans()
    plans += [make_plan(n, STANDARD, "fused") for n in FULL.sizes]
    for n, (_, estimators, tallied, parent) in product(FULL.sizes[::2], JOBS):
        plans.append(make_plan(n, estimators, "fused", tallied, read_parent(parent)))
    for variant in list(dict.fromkeys(v for plan in plans for v in variants(device, plan)))[own]:
        device._kernel(variant)
    sorts = SORTS + [(n, dtype, False) for n in FULL.sizes for dtype in ("f4", "f8")]
    for case in sorts[own]:
        sort_kernel(cupy, *case).compile()


def launch_all(cupy: ModuleType) -> None:
    cupy.cuda.set_allocator(None)  # the pool's spare bytes would hide an overrun
    for n, dtype, is_valley in SORTS:
        x = (200 * np.random.default_rng(n).random((4096 // n + 2, n))).astype(dtype)
        x = np.abs(np.sort(x) - 70) if is_valley else x
        row_sort.launch(sort_kernel(cupy, n, dtype, is_valley), rows := cupy.asarray(x))
        assert np.array_equal(rows.get(), np.sort(x)), (n, dtype)
        print(f"sort of {n} {dtype}: NumPy's values")

    for n, axis in (6, 0), (300, 1):
        x = np.random.default_rng(n).standard_normal((n, n))
        x[x > 2] = np.nan
        found = to_numpy(madgpu.mad(cupy.asarray(x), axis=axis, nan_policy="omit"))
        assert np.array_equal(found, madgpu.mad(x, axis=axis, nan_policy="omit")), n
        print(f"MAD of {n} with gaps: NumPy's values")

    device = FusedCuda(cupy, 0)
    for plan in small_plans():
        block = Block(plan, 2**63 + 1, 2**32 - 99, 131)  # a second thread block has 3 at work
        for variant in variants(device, plan):
            device._scratch = None  # so that it has no bytes to spare
            assert device._launch(block, variant) == FusedCpu().compute(block), (plan.n, variant)
            print(f"n = {plan.n}, {variant}: the CPU's sums")


def main(share: list[int]) -> None:
    cupy = cuda.import_cupy()
    cuda.count_gpus(cupy)
    if share:
        compile_some(cupy, slice(share[0], None, share[1]))
    else:
        launch_all(cupy)


if __name__ == "__main__":
    main([int(each) for each in sys.argv[1:]])
