"""Wild values beside their parent and NumPy, and a study beside its runs."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import madgpu
from benchmarks.timing import seconds
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.kinds.parent import ParentSampling
from madgpu._engines.kinds.wild import WildSampling
from madgpu._engines.plan import Block
from madgpu._estimators import STANDARD
from madgpu._parents.reading import normal
from madgpu._results.kinds import tallies_of

BATCH_VALUES = 2**16


def _numpy_mads(n: int, wild: int, count: int) -> list[float]:
    """Return the mean raw MADs in tuned NumPy: float32, in batches that are sorted in place."""
    rng, rows = np.random.Generator(np.random.SFC64(0)), max(BATCH_VALUES // n, 1)
    weights = [each.weights(n).trimmed(1e-8) for each in STANDARD]
    totals, batches = np.zeros(len(weights)), -(-count // rows)
    for _ in range(batches):
        x = rng.standard_normal((rows, n), np.float32)
        x[:, :wild] *= 10
        x.sort(axis=1)
        for k, own in enumerate(weights):
            values = own.values.astype(np.float32)
            deviations = np.abs(x - (x[:, own.ranks] @ values)[:, None])
            deviations.sort(axis=1)
            totals[k] += (deviations[:, own.ranks] @ values).sum(dtype=float)
    return list(totals / (rows * batches))


def wild_values() -> None:
    print("The three MADs on one core: time over the parent's alone, and speed over NumPy's")
    for n, wild in (10, 1), (100, 1), (100, 10), (1000, 10):
        count, kinds = 2**21 // n, (WildSampling.of(normal(), wild, 10), ParentSampling(normal()))
        own, alone = (Block(each.plan(n, STANDARD, "fused"), 1, 0, count) for each in kinds)
        estimates = tallies_of(own.plan, FusedCpu().compute(own)).estimates(own.plan)
        for (_, found), mean in zip(estimates, _numpy_mads(n, wild, count), strict=True):
            assert abs(found.factor - 1 / mean) < 7 * found.se
        calls = (partial(FusedCpu().compute, each) for each in (own, alone))
        ours, parent, numpy = seconds(*calls, partial(_numpy_mads, n, wild, count))
        print(f"n = {n}, {wild} wild: {ours / parent:.2f}, {numpy / ours:.1f}", flush=True)


def _study_file(folder: str, scenarios: int, repetitions: float) -> Path:
    lines = [
        f"n = [5, 10, 20, 50]\nrepetitions = {repetitions}",
        'estimators = "sm,hd,qn"',
        "[scenarios]",
    ]
    lines += [f's{k} = "lognorm({0.2 + k / 100})"' for k in range(scenarios)]
    path = Path(folder, "study.toml")
    path.write_text("\n".join(lines))
    return path


def studies() -> None:
    """Time a study of 20 scenarios, and measure its memory and that of one of 200."""
    with tempfile.TemporaryDirectory() as folder:
        start, count = time.perf_counter(), 4e6
        madgpu.study(_study_file(folder, 20, count), f"{folder}/study", device="cpu", threads=1)
        middle = time.perf_counter()
        for k in range(20):
            parent, path = f"lognorm({0.2 + k / 100})", f"{folder}/{k}.h5"
            alone = madgpu.simulate(
                path,
                n="5,10,20,50",
                repetitions=count,
                estimators="sm,hd,qn",
                parent=parent,
                device="cpu",
                threads=1,
            )
        ratio = (middle - start) / (time.perf_counter() - middle)
        assert list(alone) == list(madgpu.load(f"{folder}/study/checkpoints/lognorm-0-39.1.h5"))
        print(
            f"20 scenarios, with their report: {middle - start:.0f} s, {ratio:.2f} of their runs'"
        )

        for scenarios in 20, 200:
            file = _study_file(folder, scenarios, 1e4)
            command = [sys.executable, "-m", "madgpu", "study", str(file), f"{folder}/{scenarios}"]
            quiet, start = subprocess.DEVNULL, time.perf_counter()
            process = subprocess.Popen([*command, "--device", "cpu"], stdout=quiet, stderr=quiet)
            _, status, usage = os.wait4(process.pid, 0)
            assert status == 0
            taken = time.perf_counter() - start
            print(f"{scenarios} short scenarios: {usage.ru_maxrss / 1e3:.0f} MB, {taken:.0f} s")
