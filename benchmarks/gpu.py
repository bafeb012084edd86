"""The simulation and the library on a physical GPU, beside one core of the CPU."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import madgpu
from benchmarks.timing import checked, nanoseconds, seconds
from madgpu._engines import cuda
from madgpu._engines.array_cuda import ArrayCuda
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.fused_cuda import FusedCuda
from madgpu._engines.plan import Block, make_plan
from madgpu._engines.variants import Variant
from madgpu._estimators import QN, STANDARD
from madgpu._parents.reading import read_parent
from madgpu._sorting.sorting import sort


class Effort(NamedTuple):
    normals: int  # in a block
    values: int  # in a call of the library
    sorted_values: int  # more than any GPU's cache holds
    sizes: tuple[int, ...]
    turns: int


FULL = Effort(2 * 10**9, 10**7, 2**26, (10, 50, 100, 300, 1000), 5)
QUICK = Effort(20_000, 400, 400, (10,), 1)
# A title, the estimators, whether they are tallied, and any parent.
JOBS = [
    ("three MADs with tallies", STANDARD, True, None),
    ("three MADs under t(3)", STANDARD, True, "t(3)"),
    ("Qn", (QN,), False, None),
    ("Qn with tallies", (QN,), True, None),
]


def gpu(quick: bool = False) -> None:
    """Time both engines and the library on the first GPU."""
    effort = QUICK if quick else FULL
    normals, turns = effort.normals, effort.turns
    cupy = cuda.import_cupy()
    cuda.count_gpus(cupy)
    print(cuda.gpu_name(cupy, 0))
    device = FusedCuda(cupy, 0)
    for n in effort.sizes:
        array = checked(ArrayCuda(cupy, 0).compute, "array", n, normals // 20)
        print(f"n = {n}, the array engine: {nanoseconds(array, turns=turns)[0]:.4f} ns per normal")
        plan = make_plan(n, STANDARD, "fused")
        _fused(device, "three MADs", Block(plan, 1, 0, normals // n), turns)
    for n in effort.sizes[::2]:
        for title, estimators, tallied, parent in JOBS:
            plan = make_plan(n, estimators, "fused", tallied, read_parent(parent))
            _fused(device, title, Block(plan, 1, 0, normals // n), turns)
    _sorts(cupy, effort)
    _library(cupy, effort.values, turns)


def _fused(device: FusedCuda, title: str, block: Block, turns: int) -> None:
    """Time each variant of the kernel. The CPU gets a hundredth of the block."""
    part, n = Block(block.plan, 1, 0, 1 + block.count // 100), block.plan.n
    on_cpu = partial(FusedCpu().compute, part)
    for variant in Variant.for_any_size(block.plan), *device.specialised(block.plan):
        assert device.compute(part, variant) == on_cpu()
        on_gpu = partial(device.compute, block, variant)
        fast, slow = nanoseconds((on_gpu, n * block.count), (on_cpu, n * part.count), turns=turns)
        print(f"n = {n}, {title}, {variant}: {fast:.4f} ns per normal, {slow / fast:.3g} cores")


def _sorts(cupy: Any, effort: Effort) -> None:
    """Time madgpu's sort of rows beside CuPy's. Each call also copies its input."""

    def finished(call: Callable[[Any], object], rows: Any) -> None:
        call(rows.copy())
        cupy.cuda.Device().synchronize()

    for n, dtype in product(effort.sizes, ("float64", "float32")):
        rows = cupy.random.RandomState(n).standard_normal((effort.sorted_values // n, n), dtype)
        calls, checked_rows = (
            (partial(sort, cupy), lambda each: each.sort(axis=1)),
            slice(-999, None),
        )
        expected = np.sort(rows[checked_rows].get())
        np.testing.assert_array_equal(cupy.asnumpy(sort(cupy, rows.copy())[checked_rows]), expected)
        own, theirs = seconds(
            *(partial(finished, each, rows) for each in calls), turns=effort.turns
        )
        print(
            f"sort of {n} {dtype}: {1e9 * own / rows.size:.3g} ns per value, "
            f"{theirs / own:.3g} times CuPy's speed"
        )


def _library(cupy: Any, values: int, turns: int) -> None:
    x = np.random.default_rng(0).standard_normal(values)
    calls: dict[str, Callable[[Any], Any]] = {
        "mad of one sample": madgpu.mad,
        "mad of samples of 100": lambda x: madgpu.mad(x.reshape(-1, 100), axis=1),
        "Qn of samples of 100": lambda x: madgpu.scale(x.reshape(-1, 100), "qn", axis=1),
        "hampel with a window of 11": lambda x: madgpu.hampel(x, 11).values,
        "hampel with a window of 101": lambda x: madgpu.hampel(x, 101).values,
    }
    there = cupy.asarray(x)

    def finished(call: Callable[[Any], Any]) -> None:
        call(there)
        cupy.cuda.Device().synchronize()

    for title, call in calls.items():
        np.testing.assert_allclose(call(there).get(), call(x))
        fast, slow = seconds(partial(finished, call), partial(call, x), turns=turns)
        print(f"{title}: {1e9 * fast / values:.3g} ns per value, {slow / fast:.3g} cores")
