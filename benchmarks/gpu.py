"""The simulation and the library on a physical GPU, beside one core of the CPU."""

from collections.abc import Callable
from functools import partial
from typing import Any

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

TURNS = 5


def gpu(normals: int = 2 * 10**9, values: int = 10**7) -> None:
    """Time blocks of so many normals, and calls on so many values."""
    cupy = cuda.import_cupy()
    cuda.count_gpus(cupy)
    print(cuda.gpu_name(cupy, 0))
    device = FusedCuda(cupy, 0)
    for n in 10, 50, 100, 300, 1000:
        array = checked(ArrayCuda(cupy, 0).compute, "array", n, normals // 20)
        print(f"n = {n}, the array engine: {nanoseconds(array, turns=TURNS)[0]:.4f} ns per normal")
        _fused(device, "three MADs", Block(make_plan(n, STANDARD, "fused"), 1, 0, normals // n))
    for n in 10, 100, 1000:
        for title, estimators, tallied in (
            ("three MADs with tallies", STANDARD, True),
            ("Qn", (QN,), False),
            ("Qn with tallies", (QN,), True),
        ):
            plan = make_plan(n, estimators, "fused", tallied)
            _fused(device, title, Block(plan, 1, 0, normals // n))
    _library(cupy, values)


def _fused(device: FusedCuda, title: str, block: Block) -> None:
    """Time each variant of the kernel. The CPU gets a hundredth of the block."""
    part, n = Block(block.plan, 1, 0, 1 + block.count // 100), block.plan.n
    on_cpu = partial(FusedCpu().compute, part)
    for variant in Variant.for_any_size(block.plan), *device.specialised(block.plan):
        assert device.compute(part, variant) == on_cpu()
        on_gpu = partial(device.compute, block, variant)
        fast, slow = nanoseconds((on_gpu, n * block.count), (on_cpu, n * part.count), turns=TURNS)
        print(f"n = {n}, {title}, {variant}: {fast:.4f} ns per normal, {slow / fast:.3g} cores")


def _library(cupy: Any, values: int) -> None:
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
        fast, slow = seconds(partial(finished, call), partial(call, x), turns=TURNS)
        print(f"{title}: {1e9 * fast / values:.3g} ns per value, {slow / fast:.3g} cores")
