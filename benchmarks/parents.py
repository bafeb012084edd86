"""Runs and library calls under a parent, beside the normal's and beside NumPy."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

import madgpu
from benchmarks.timing import nanoseconds, seconds
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.plan import Block, make_plan
from madgpu._estimators import STANDARD
from madgpu._library.constants.calibration import calibration_of
from madgpu._parents.reading import parse_parent
from madgpu._results.kinds import tallies_of

BATCH_VALUES = 2**16


def _numpy_mads(n: int, count: int) -> list[float]:
    """Return the mean of each MAD under t(3), as tuned NumPy in float32 would find it."""
    stream, rows = np.random.Generator(np.random.SFC64(0)), BATCH_VALUES // n
    medians = [
        (w.ranks, w.values.astype("f4")) for w in (e.constants(n, "fused") for e in STANDARD)
    ]
    totals = np.zeros(len(medians))
    for _ in range(count // rows):
        x = stream.standard_t(3, (rows, n)).astype("f4")
        x.sort(axis=1)
        for k, (ranks, weights) in enumerate(medians):
            deviations = np.abs(x - (x[:, ranks] @ weights)[:, None])
            deviations.sort(axis=1)
            totals[k] += (deviations[:, ranks] @ weights).sum(dtype=float)
    return list(totals / (count // rows * rows))


def parent_runs() -> None:
    print(
        "The three MADs under t(3): time over a normal run's with tallies, and speed over NumPy's"
    )
    parent = parse_parent("t(3)")
    for n in 10, 100, 1000:
        count = 32 * (BATCH_VALUES // n)
        own, normal = (
            Block(make_plan(n, STANDARD, "fused", True, p), 1, 0, count) for p in (parent, None)
        )
        estimates = tallies_of(own.plan, FusedCpu().compute(own)).estimates(own.plan)
        for k, mean in enumerate(_numpy_mads(n, count)):
            found = estimates[k].best
            assert abs(found.factor - 1 / mean) < 7 * found.se
        calls: tuple[Callable[[], object], ...] = (
            *(partial(FusedCpu().compute, each) for each in (own, normal)),
            partial(_numpy_mads, n, count),
        )
        ours, of_normal, numpy = nanoseconds(*((call, n * count) for call in calls), turns=9)
        print(f"n = {n}: {ours:.2f} ns per value, {ours / of_normal:.2f}, {numpy / ours:.0f}")


def parent_calls() -> None:
    print("Under expon: a first call's seconds for sm, hd and qn; a later one over the normal's")
    parent, x = stats.expon(), np.random.default_rng(0).exponential(size=10**6)
    ragged = np.where(np.arange(1002) < np.arange(3, 1003)[:, None], x[:1002], np.nan)
    calls: dict[str, Callable[..., object]] = {
        **{f"outliers of {n}": partial(madgpu.outliers, x[:n]) for n in (10, 1000, 10**6)},
        **{f"scale of {n}": partial(madgpu.scale, x[:n]) for n in (10, 1000)},
        "interval of 1000": partial(madgpu.interval, x[:1000]),
        "hampel, window of 101": partial(madgpu.hampel, x[: 10**5], 101),
        "outliers of 1,000 sizes": partial(madgpu.outliers, ragged, axis=1, nan_policy="omit"),
    }
    for title, call in calls.items():
        firsts: list[str] = []
        for name in "qn", "hd", "sm":
            calibration_of.cache_clear()
            start = time.perf_counter()
            call(name, parent=parent)
            firsts.insert(0, f"{time.perf_counter() - start:.2f}")
        later, normal = seconds(partial(call, "sm", parent=parent), partial(call, "sm"), turns=101)
        print(f"{title}:", *firsts, f"{later / normal:.2f}", flush=True)
