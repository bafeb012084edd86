"""madgpu beside its baselines, as ratios within one run.

    python scripts/benchmark.py [kernel] [threads] [table] [library] [gpu]

With no argument it runs every part, and the last one only if there is a GPU. Each contender's
results are checked before it is timed. Contenders take turns, and the median turn counts.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the baseline is one thread; NumPy reads this on import

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import madgpu
from madgpu._engines import _native, cuda, fused_cuda
from madgpu._engines.array_cuda import ArrayCuda
from madgpu._engines.devices import usable_cores
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.plan import Block, Device, make_plan
from madgpu._results.estimates import plain
from madgpu._theory import paper
from madgpu._theory.estimators import STANDARD
from madgpu._theory.weights import Floats

BATCH_VALUES = 65_536


def seconds(*contenders: Callable[[], object], turns: int = 15) -> list[float]:
    times: list[list[float]] = [[] for _ in contenders]
    for _ in range(turns):
        for contender, record in zip(contenders, times, strict=True):
            start = time.perf_counter()
            contender()
            record.append(time.perf_counter() - start)
    return [statistics.median(record) for record in times]


def tuned_numpy(n: int, batches: int) -> Floats:
    """Each batch's mean MADs: float32, SFC64, sorts in place, one sample for three estimators."""
    rng = np.random.Generator(np.random.SFC64(n))
    x, deviations = np.empty((2, BATCH_VALUES // n, n), np.float32)
    weights = [
        (w.ranks, w.values.astype(np.float32)) for w in make_plan(n, STANDARD, "fused").weights[2:]
    ]
    means = np.empty((batches, len(weights)))
    for batch in range(batches):
        rng.standard_normal(out=x, dtype=np.float32)
        x.sort(axis=1)
        for k, (ranks, values) in enumerate(weights):
            np.subtract(x, (x[:, ranks] @ values)[:, None], out=deviations)
            np.abs(deviations, out=deviations)
            deviations.sort(axis=1)
            means[batch, k] = (deviations[:, ranks] @ values).mean()
    return means


def checked_numpy(n: int, batches: int) -> tuple[Callable[[], object], int]:
    """Something to time, and the normals that it draws."""
    means = tuned_numpy(n, 40)
    expected = [1 / madgpu.factor(n, estimator.name) for estimator in STANDARD]
    assert (abs(means.mean(axis=0) - expected) < 6 * stats.sem(means)).all()
    return partial(tuned_numpy, n, batches), batches * (BATCH_VALUES // n) * n


def checked(device: Device, engine: str, n: int, normals: int) -> tuple[Callable[[], object], int]:
    count = -(-normals // n // 128) * 128
    block = Block(make_plan(n, STANDARD, engine), 1, 0, count)
    sums = device.compute(block)
    for other, estimator in zip((None, 0, 1), STANDARD, strict=True):
        estimate = plain(sums, other)
        assert abs(estimate.factor - madgpu.factor(n, estimator.name)) < 5 * estimate.se
    return partial(device.compute, block), count * n


def nanoseconds(*contenders: tuple[Callable[[], object], int], turns: int = 15) -> list[float]:
    times = seconds(*(run for run, _ in contenders), turns=turns)
    return [1e9 * each / normals for each, (_, normals) in zip(times, contenders, strict=True)]


def kernel() -> None:
    device = FusedCpu()
    print(f"One core, {device.instruction_set}, three estimators with controls, ns per normal")
    print("     n   fused   NumPy  Philox  NumPy/fused  fused/Philox")
    for n in 10, 100, 1000:
        count = 2 * 10**7 // n
        philox = partial(_native.draw_only, device.instruction_set, n, 1, count), count * n
        ours, numpy, floor = nanoseconds(
            checked(device, "fused", n, count * n), checked_numpy(n, 30), philox, turns=25
        )
        print(
            f"{n:6} {ours:7.2f} {numpy:7.2f} {floor:7.2f} {numpy / ours:12.1f} {ours / floor:13.1f}"
        )
    small, large = nanoseconds(*(checked(device, "fused", n, 3 * 10**7) for n in (3000, 30_000)))
    print(f"Time per normal at n = 30,000 over n = 3,000: {large / small:.2f}")


def threads() -> None:
    for n in 10, 100, 1000:
        one, two = (
            partial(madgpu.simulate, n=n, repetitions=6 * 10**8 // n, device="cpu", threads=k)
            for k in (1, 2)
        )
        assert one() == two()
        slow, fast = seconds(one, two, turns=5)
        print(f"Two threads over one at n = {n}: {slow / fast:.2f}")


def table() -> None:
    """The default command, from start to exit, against quadrature and against NumPy."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "factors.h5")
        command = [sys.executable, "-m", "madgpu", "run", str(file), "--device", "cpu"]
        [ours] = seconds(partial(subprocess.run, command, check=True, capture_output=True), turns=1)
        results = madgpu.load(file)
    command[3:] = ["factor", "paper", "--estimators", "thd:0.2,thd:0.6", "--format", "csv"]
    start = time.perf_counter()
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    exact = time.perf_counter() - start
    assert len(lines) == 279
    assert abs(float(lines[-1].split(",")[-1]) - madgpu.factor(3000, "hd")) < 1e-9
    print(f"278 exact factors: {exact:.1f} s, or {exact / ours:.2f} of the default run")
    assert len(results) == 417
    assert all(abs(r.factor - madgpu.factor(r.n, r.estimator)) <= 5 * r.se for r in results)
    sizes = paper.sizes()
    rates = nanoseconds(*(checked_numpy(n, 5) for n in sizes), turns=5)
    numpy = sum(1e-9 * ns * n * paper.repetitions(n) for n, ns in zip(sizes, rates, strict=True))
    cores = usable_cores()
    print(
        f"Default run: {ours:.0f} s on {cores} cores. NumPy at the paper's counts, scaling "
        f"perfectly: {numpy / cores:,.0f} s. Ratio: {numpy / cores / ours:,.0f}"
    )


def library() -> None:
    x = np.random.default_rng(0).standard_normal((100_000, 20))

    def scipy_hd() -> Floats:
        options: dict[str, Any] = {"method": "harrell-davis", "axis": 1}
        median = stats.quantile(x, 0.5, **options)
        return np.asarray(stats.quantile(np.abs(x - median[:, None]), 0.5, **options))

    for name, theirs in ("sm", partial(stats.median_abs_deviation, x, axis=1)), ("hd", scipy_hd):
        np.testing.assert_allclose(madgpu.mad(x, name, axis=1, factors=1), theirs())
        ours, scipy = seconds(partial(madgpu.mad, x, name, axis=1), theirs, turns=5)
        print(
            f"mad, {name}, 100,000 × 20: {1e3 * ours:.0f} ms. SciPy over madgpu: {scipy / ours:.1f}"
        )
    long = np.random.default_rng(1).standard_normal(10**7)
    for estimator in STANDARD:
        [first] = seconds(partial(madgpu.mad, long, estimator.name), turns=1)  # with its weights
        assert abs(madgpu.mad(long, estimator.name) - 1) < 0.002
        print(f"mad, {estimator.name}, ten million values: {first:.1f} s")


def gpu() -> None:
    cupy = cuda.import_cupy()
    cuda.count_gpus(cupy)
    print(f"{cuda.gpu_name(cupy, 0)}, ns per normal")
    print("     n  shared kernel  own kernel  CuPy array  array/fused")
    for n in 10, 32, 100, 1000:
        fused = []
        for threshold in 10**30, 0:  # above n = 48, both are the shared kernel
            fused_cuda.SPECIALISE_AFTER = threshold
            fused += nanoseconds(
                checked(fused_cuda.FusedCuda(cupy, 0), "fused", n, 2 * 10**9), turns=5
            )
        [array] = nanoseconds(checked(ArrayCuda(cupy, 0), "array", n, 10**8), turns=5)
        print(f"{n:6} {fused[0]:14.4f} {fused[1]:11.4f} {array:11.4f} {array / min(fused):12.0f}")


def main() -> None:
    parts = {part.__name__: part for part in (kernel, threads, table, library, gpu)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        try:
            parts[name]()
        except madgpu.MadgpuError as error:
            print(f"No {name} rows: {error}.")
            if sys.argv[1:]:
                sys.exit(1)


if __name__ == "__main__":
    main()
