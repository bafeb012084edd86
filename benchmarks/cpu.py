"""The simulation on the CPU."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import madgpu
from benchmarks.timing import checked, nanoseconds, seconds
from madgpu._arrays import Floats
from madgpu._cores import usable_cores
from madgpu._engines import _native
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.plan import Block, make_plan
from madgpu._estimators import STANDARD
from madgpu._tables import paper

BATCH_VALUES = 65_536


def tuned_numpy(n: int, batches: int) -> Floats:
    """Return each batch's mean MADs, with float32, SFC64, sorts in place and shared samples."""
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
    """Check the baseline's results. Return a call to time, and the normals that it draws."""
    means = tuned_numpy(n, 40)
    expected = [1 / madgpu.factor(n, estimator.name) for estimator in STANDARD]
    assert (abs(means.mean(axis=0) - expected) < 6 * stats.sem(means)).all()
    return partial(tuned_numpy, n, batches), batches * (BATCH_VALUES // n) * n


def kernel() -> None:
    device = FusedCpu()
    print(f"One core, {device.instruction_set}, three estimators with controls, ns per normal")
    print("     n   fused   NumPy  Philox  NumPy/fused  fused/Philox")
    for n in 10, 100, 1000:
        count = 2 * 10**7 // n
        philox = partial(_native.draw_only, device.instruction_set, n, 1, count), count * n
        ours, numpy, floor = nanoseconds(
            checked(device.compute, "fused", n, count * n), checked_numpy(n, 30), philox, turns=25
        )
        print(
            f"{n:6} {ours:7.2f} {numpy:7.2f} {floor:7.2f} {numpy / ours:12.1f} {ours / floor:13.1f}"
        )
    small, large = nanoseconds(
        *(checked(device.compute, "fused", n, 3 * 10**7) for n in (3000, 30_000))
    )
    print(f"Time per normal at n = 30,000 over n = 3,000: {large / small:.2f}")


def tallies() -> None:
    for name in _native.instruction_sets()[:-1] or ["portable"]:
        device, ratios = FusedCpu(name), []
        for n in 2, 3, 5, 10, 30, 100, 1000:
            plain, tallied = (
                partial(
                    device.compute, Block(make_plan(n, STANDARD, "fused", each), 1, 0, 10**7 // n)
                )
                for each in (False, True)
            )
            assert tallied().products == plain().products
            without, with_tallies = seconds(plain, tallied)
            ratios.append(f"{n}: {without / with_tallies:.2f}")
        print(f"{name} with tallies, over its speed without:", *ratios, sep="  ")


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
    """Time the default command from start to exit, beside quadrature and beside NumPy."""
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
