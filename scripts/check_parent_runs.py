"""Check runs under the paper's 20 distributions against brute force in NumPy.

    python scripts/check_parent_runs.py

For each, it prints the largest gap in standard errors among its factors, the quantiles of its
scales and its rates, and how often a factor's 95% interval covers the value of a far longer run.
"""

import io
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from brute_force import PAPERS, draw, mean_and_error, measured

import madgpu

SIZES = 2, 3, 4, 5, 10, 25, 100, 1000
ESTIMATORS = "sm", "hd", "thd-sqrt", "qn", "sn", "shamos"


def gaps(
    results: madgpu.Results, parent: Any, values: float, rate: float = 0.02
) -> Iterator[tuple[str, float]]:
    """Yield the name of each comparison with fresh samples of `parent`, and its gap in errors."""
    intervals, cutoffs = (
        pd.read_csv(io.StringIO(text)).groupby(["estimator", "n"])
        for text in (
            results.export(table="intervals", confidence=0.9),
            results.export(table="cutoffs", rate=rate),
        )
    )
    samples = {n: draw(parent, n, values) for n in results.sizes}
    for row in results:
        found, case = measured(samples[row.n], row.estimator), f"{row.estimator}, n = {row.n}"
        scales, noise = row.factor * found.raw, math.sqrt(1 + len(found.raw) / row.repetitions)
        mean, se = mean_and_error(scales if row.method == "plain" else 2.0 * (scales < 1))
        yield f"{case}: factor", (mean - 1) / (se or 1 / len(scales)) / noise

        [ends] = intervals.get_group((row.estimator, row.n)).itertuples()
        for misses in ends.low * scales > 1, ends.high * scales < 1:
            se = math.sqrt(0.05 * 0.95 / len(misses))
            yield f"{case}: interval", (misses.mean() - 0.05) / se / noise
        for each in cutoffs.get_group((row.estimator, row.n)).itertuples() if row.n > 2 else ():
            shares = [
                found.shares_beyond(
                    parent, each.per, each.side, (each.cutoff + k * each.se) * row.factor
                )
                for k in (0, -1, 1)
            ]
            (mean, se), own_se = mean_and_error(shares[0]), np.mean(shares[1] - shares[2]) / 2
            z = (mean - rate) / max(math.hypot(se, own_se), 1e-3 * rate)
            yield f"{case}: rate per {each.per}, {each.side}", z


def coverage(parent: Any, sizes: Sequence[int], seeds: int) -> float:
    job: dict[str, Any] = {"parent": parent, "n": sizes, "device": "cpu"}
    long = madgpu.simulate(**job, repetitions=4e6, seed=seeds)
    runs = (madgpu.simulate(**job, repetitions=5e4, seed=seed) for seed in range(seeds))
    rows = (pair for run in runs for pair in zip(run, long, strict=True))
    return float(np.mean([abs(a.factor - b.factor) < 1.96 * a.se for a, b in rows]))


def main() -> None:
    for name, (parent, _) in PAPERS.items():
        results = madgpu.simulate(n=SIZES, estimators=ESTIMATORS, parent=parent, repetitions=3e4)
        found = list(gaps(results, parent, 1e6))
        case, z = max(found, key=lambda pair: abs(pair[1]))
        covered = coverage(parent, [2, 3, 5, 10], 40)
        print(f"{name:28} {z:+5.1f} of {len(found)} ({case}); covers {covered:.0%}", flush=True)


if __name__ == "__main__":
    main()
