"""Qn and Sn beside their peers. R's rows need `Rscript` and its package robustbase."""

import math
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from typing import Any

import numpy as np

import madgpu
from benchmarks import gsl
from benchmarks.timing import nanoseconds
from madgpu._arrays import Floats
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.plan import Block, make_plan
from madgpu._estimators import PAIRWISE, parse_estimator
from madgpu._results.estimates import plain

_R = """
library(robustbase); given <- commandArgs(TRUE); f <- get(given[1])
x <- matrix(readBin(given[2], "double", 1e7), as.integer(given[3]))
run <- function() vapply(seq_len(ncol(x)), function(k) f(x[, k], 1, finite.corr = FALSE), 0)
cat(sprintf("%.12g", c(mean(run()), median(replicate(5, system.time(run())[["elapsed"]])))))
"""


def robustbase(name: str, x: Floats) -> float:
    """Return robustbase's nanoseconds per value on samples in rows, or NaN if it is missing."""
    if not shutil.which("Rscript"):
        return math.nan
    with tempfile.NamedTemporaryFile() as file:
        x.tofile(file.name)
        words = ["Rscript", "-e", _R, name.title(), file.name, str(x.shape[1])]
        done = subprocess.run(words, capture_output=True, text=True)
    if "no package called" in done.stderr:
        return math.nan
    mean, elapsed = map(float, done.stdout.split())
    assert math.isclose(mean, madgpu.scale(x, name, axis=1, factors=1).mean(), rel_tol=1e-6)
    return 1e9 * elapsed / x.size


def brute_force(name: str, n: int, batches: int) -> tuple[Floats, Floats]:
    """Simulate by listing every pair, in float32. Return the last batch and its statistics."""
    rng, rank = np.random.Generator(np.random.SFC64(n)), math.comb(n // 2 + 1, 2) - 1
    low, high = np.triu_indices(n if name == "qn" else 0, 1)
    for _ in range(batches):
        x: Any = np.sort(rng.standard_normal((max(1, 2**18 // n**2), n), dtype=np.float32))
        if name == "qn":
            found = np.partition(x.take(high, axis=1) - x.take(low, axis=1), rank)[:, rank]
        else:
            inner = np.partition(np.abs(x[:, :, None] - x[:, None]), n // 2)[..., n // 2]
            found = np.partition(inner, (n - 1) // 2)[:, (n - 1) // 2]
    return x.astype(float), found.astype(float)


def pairwise() -> None:
    print("Simulating on one core, ns per normal\n         n   fused   NumPy robustbase  ratio")
    for name in "qn", "sn":
        for n in 10, 100, 1000:
            block = Block(make_plan(n, (parse_estimator(name),), "fused"), 1, 0, 1_920_000 // n)
            estimate = plain(FusedCpu().compute(block).products, 0)
            assert abs(estimate.factor - madgpu.factor(n, name)) < 5 * estimate.se
            x, found = brute_force(name, n, 1)
            np.testing.assert_allclose(found, madgpu.scale(x, name, axis=1, factors=1), 1e-6)
            ours, numpy = nanoseconds(
                (partial(FusedCpu().compute, block), block.count * n),
                (partial(brute_force, name, n, 20), 20 * x.size),
            )
            r = robustbase(name, np.random.default_rng(n).standard_normal((200_000 // n, n)))
            ratio = np.fmin(numpy, r) / ours
            print(f"{name} {n:7} {ours:7.1f} {numpy:7.0f} {r:10.0f} {ratio:6.1f}", flush=True)


def large_sizes() -> None:
    """Compare the simulation's cost per normal at n = 100,000 with that at n = 1000."""
    for estimator in PAIRWISE:
        jobs = []
        for n in 1000, 100_000:
            block = Block(make_plan(n, (estimator,), "fused"), 1, 0, 9_600_000 // n)
            factor = plain(FusedCpu().compute(block).products, 0).factor
            assert math.isclose(factor, madgpu.factor(n, estimator.name), rel_tol=0.002)
            jobs.append((partial(FusedCpu().compute, block), block.count * n))
        small, large = nanoseconds(*jobs, turns=7)
        print(f"{estimator.name}: {small:.1f} and {large:.1f} ns per normal, {large / small:.2f}")


def scales() -> None:
    print("scale along rows, on one core: ns per value, and robustbase's time over it")
    x = np.random.default_rng(6).standard_normal(10**6)
    for name in "qn", "sn", "shamos":
        cells = []
        for n in 20, 100, 1000, 10**5, 10**6:
            rows = x.reshape(-1, n)
            theirs = math.nan if name == "shamos" else robustbase(name, rows)
            [ours] = nanoseconds((partial(madgpu.scale, rows, name, axis=1), x.size))
            cells.append(f"{n:,}: {ours:.0f}, {theirs / ours:.1f}")
        print(name, *cells, sep="   ", flush=True)


def moving_scales() -> None:
    print("On one core: rolling's ns per point, GSL's time over it, and hampel's time over it")
    for name in "qn", "sn", "shamos":
        cells = []
        for window, length in (11, 200_000), (101, 40_000), (1001, 20_000):
            x = np.random.default_rng(window).standard_normal(length)
            part, inner = x[: 2000 + 50_000 // window * 20], slice(window, -window)
            raw = madgpu.rolling(part, window, name, factors=1).scale
            theirs = math.nan
            if name == "shamos":
                pairs = np.abs(part[:window, None] - part[:window])[np.triu_indices(window, 1)]
                assert raw[window // 2] == np.median(pairs)
            else:  # GSL's constants are not madgpu's
                ratios = (gsl.moving(name, part, window) / np.maximum(raw, 1e-300))[inner]
                np.testing.assert_allclose(ratios, ratios[0], 1e-12)
                [theirs] = nanoseconds(
                    (partial(gsl.moving, name, part, window), len(part)), turns=3
                )
            calls = (partial(each, x, window, name) for each in (madgpu.rolling, madgpu.hampel))
            ours, hampel = nanoseconds(*((call, length) for call in calls), turns=9)
            cells.append(f"{window}: {ours:.0f}, {theirs / ours:.1f}, {hampel / ours:.2f}")
        print(name, *cells, sep="   ", flush=True)


_PEAK = """
import re, sys, numpy as np, madgpu
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
x = np.random.default_rng(0).standard_normal(10**7)
madgpu.scale(x[:99], sys.argv[1]); before = peak()
assert abs(madgpu.scale(x, sys.argv[1]) - 1) < 0.002
print((peak() - before) / x.nbytes)
"""


def memory() -> None:
    for estimator in PAIRWISE:
        times = float(subprocess.check_output([sys.executable, "-c", _PEAK, estimator.name]))
        print(f"{estimator.name} of ten million values needs {times:.1f} times their memory")
