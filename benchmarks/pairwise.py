"""Qn and Sn beside their peers. R's rows need `Rscript` and its package robustbase."""

import math
import shutil
import subprocess
import tempfile
from functools import partial
from typing import Any

import numpy as np

import madgpu
from benchmarks.timing import nanoseconds, seconds
from madgpu._arrays import Floats
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.plan import Block, make_plan
from madgpu._estimators import parse_estimator
from madgpu._results.estimates import plain

_R = """
library(robustbase); given <- commandArgs(TRUE); f <- get(given[1])
x <- matrix(readBin(given[2], "double", 1e7), as.integer(given[3]))
run <- function() vapply(seq_len(ncol(x)), function(k) f(x[, k], 1, finite.corr = FALSE), 0)
cat(sprintf("%.12g", c(mean(run()), median(replicate(5, system.time(run())[["elapsed"]])))))
"""


def robustbase(name: str, x: Floats) -> float:
    """Nanoseconds a value, for samples in rows that are already drawn. NaN without it."""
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
    """The last batch and its statistics: float32, SFC64, and about 2^18 pairs at a time."""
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


def scales() -> None:
    from statsmodels.robust.scale import qn_scale

    x = np.random.default_rng(6).standard_normal(10**6)
    for name in "qn", "sn":
        [ours] = nanoseconds((partial(madgpu.scale, x, name), x.size), turns=5)
        ratio = robustbase(name, x[None]) / ours
        print(f"{name} of a million values: {ours:.0f} ms. robustbase over it: {ratio:.1f}")
    rows = x.reshape(-1, 10)
    mine, theirs = partial(madgpu.scale, rows, axis=1, factors=1), partial(qn_scale, rows, 1, 1)
    np.testing.assert_allclose(mine(), theirs())
    ours, statsmodels = seconds(mine, theirs, turns=3)
    print(f"qn, 100,000 × 10: {1e3 * ours:.0f} ms. statsmodels over it: {statsmodels / ours:.0f}")
