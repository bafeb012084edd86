"""The estimators beside their peers."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import madgpu
from benchmarks.timing import seconds
from madgpu._theory.estimators import STANDARD
from madgpu._theory.weights import Floats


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
