"""The estimators beside their peers."""

import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from timeit import timeit
from typing import Any
from unittest.mock import patch

import numpy as np
from astropy.stats import mad_std
from scipy import stats

import madgpu
from benchmarks.timing import seconds
from madgpu._arrays import Floats
from madgpu._estimators import STANDARD
from madgpu._library.diagnostics.diagnostics import Diagnostics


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


def small() -> None:
    x = np.random.default_rng(2).standard_normal(10)

    def by_hand(values: Any) -> float:
        return float(np.median(np.abs(values - np.median(values))))

    assert np.isclose(madgpu.mad(x, factors=1), by_hand(x))
    for kind, values in ("an array", x), ("a list", x.tolist()):
        calls = (partial(timeit, partial(f, values), number=500) for f in (madgpu.mad, by_hand))
        ours, theirs = seconds(*calls, turns=41)
        print(f"mad of ten values in {kind}, over two np.median calls: {ours / theirs:.2f}")


def stack() -> None:
    def frames(count: int) -> Any:
        return np.random.default_rng(3).integers(900, 1100, (count, 2000, 2000), np.uint16)

    def megabytes(x: Any) -> str:
        tracemalloc.start()
        result = madgpu.mad(x, axis=0, nan_policy="omit")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return f"{(peak - result.nbytes) / 1e6:.0f} MB"

    for x in frames(20), frames(20).astype(np.float32):
        calls = [partial(f, x, axis=0) for f in (madgpu.mad, stats.median_abs_deviation, mad_std)]
        np.testing.assert_array_equal(calls[0](factors=1), calls[1]())
        ours, *peers = seconds(*calls, turns=3)
        print(
            f"mad of 20 × 2000 × 2000 {x.dtype}: {ours:.2f} s, and {megabytes(x)} beside its input "
            f"and output. The faster of SciPy and astropy over madgpu: {min(peers) / ours:.1f}"
        )
    x[x < 910] = np.nan
    with tempfile.NamedTemporaryFile() as file:
        frames(200).tofile(file.name)
        mapped = np.memmap(file.name, np.uint16, "r", shape=(200, 2000, 2000))
        print(f"With NaNs: {megabytes(x)}. From a memory map of 200 frames: {megabytes(mapped)}")


def cutoffs() -> None:
    sizes = np.arange(3, 20_003)
    for name in "sm", "hd", "qn":
        assert np.take(madgpu.cutoff(sizes, name), 97) == madgpu.cutoff(100, name)
        rates = iter(np.linspace(0.001, 0.002, 5))  # so that nothing is remembered
        [each] = seconds(lambda: madgpu.cutoff(sizes, name, rate=next(rates)), turns=5)  # noqa: B023
        print(f"cutoff, {name}, 20,000 sizes: {each:.2f} s")
    x = np.random.default_rng(4).standard_normal((200, 5000))
    x[np.arange(5000) >= np.linspace(500, 5000, 200)[:, None]] = np.nan
    call = partial(madgpu.mad, x, "thd:0.3", axis=1, nan_policy="omit")
    [first] = seconds(call, turns=1)
    assert abs(call().mean() - 1) < 0.01
    print(f"mad, thd:0.3, 200 samples of 500 to 5,000 values: {first:.1f} s")


def checks() -> None:
    """Measure what the rules' checks of their data cost, by switching them off."""
    normal = np.random.default_rng(5).standard_normal(10**6)
    rules: dict[str, Callable[..., object]] = {
        "outliers, n = 10": lambda x, **step: madgpu.outliers(x.reshape(-1, 10), axis=1, **step),
        "outliers, n = 200": lambda x, **step: madgpu.outliers(x.reshape(-1, 200), axis=1, **step),
        "outliers, n = 1e6": madgpu.outliers,
        "outliers, one sample of 20,000": lambda x, **step: madgpu.outliers(x[:20_000], **step),
        "outliers, one sample of 200": lambda x, **step: madgpu.outliers(x[:200], **step),
        "hampel, window of 21": partial(madgpu.hampel, window=21),
    }
    data = (normal, None), (np.round(20 * normal), None), (np.round(normal), 1)
    off = dict.fromkeys(["count_ties", "count_zero_scales", "count_flags", "warn"], _nothing)
    print("The checks' share of a call: continuous data, steps of σ/20, steps of σ as `resolution`")
    for name, rule in rules.items():
        shares = []
        for x, step in data:
            call = partial(rule, x, resolution=step)
            times = []
            for _ in range(15):
                checked = seconds(call, turns=3)[0]
                with patch.multiple(Diagnostics, **off):  # type: ignore[call-overload]
                    times.append(seconds(call, turns=3)[0] / checked)
            shares.append(f"{1 - np.median(times):.0%}")
        print(f"{name}:", *shares, flush=True)


def _nothing(*_: object, **__: object) -> None:
    pass
