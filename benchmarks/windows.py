"""Moving windows beside bottleneck's moving median."""

import tracemalloc
import warnings
from functools import partial
from typing import Any

import numpy as np

import madgpu
from benchmarks.timing import seconds
from madgpu._arrays import Floats

WINDOWS = 11, 101, 1001, 10_001


def _series(length: int) -> dict[str, tuple[Floats, dict[str, Any]]]:
    rng = np.random.default_rng(4)
    noise, places = rng.standard_normal(length), np.arange(length)
    return {
        "noise": (noise, {}),
        "trend": (noise + places / 10, {}),
        "two levels": (noise + 100 * rng.integers(2, size=length), {}),
        "5% gaps": (np.where(rng.random(length) < 0.05, np.nan, noise), {"nan_policy": "omit"}),
        "resolution": (np.round(2 * noise) / 2, {"resolution": 0.5}),
        "times": (noise, {"times": places + rng.random(length)}),
    }


def _check(x: Floats, window: int, options: dict[str, Any]) -> None:
    found, flags = madgpu.rolling(x, window, **options), madgpu.hampel(x, window, **options)[1]
    times = options.get("times", np.arange(len(x)))
    options = {key: value for key, value in options.items() if key != "times"}
    for place in 0, 7, 54_321, int(flags.argmax()), len(x) - 1:
        inside = np.flatnonzero(np.abs(times - times[place]) <= window / 2)
        assert np.isclose(found.scale[place], madgpu.mad(x[inside], **options))
        assert flags[place] == madgpu.outliers(x[inside], **options)[place - inside[0]]


def windows() -> None:
    import bottleneck

    warnings.filterwarnings("ignore", ".* not normal data")  # which two levels are not
    print("A million points: rolling's and hampel's time over bottleneck.move_median's on noise")
    series = _series(10**6)
    for kind, (x, options) in series.items():
        cells = []
        for window in WINDOWS:
            _check(x, window, options)
            ours = (partial(f, x, window, **options) for f in (madgpu.rolling, madgpu.hampel))
            theirs = partial(bottleneck.move_median, series["noise"][0], window)
            rolling, hampel, peer = seconds(*ours, theirs, turns=5)
            cells.append(f"{window}: {rolling / peer:.1f}, {hampel / peer:.1f}")
        print(f"{kind:11}", *cells, f"(bottleneck at last: {1e3 * peer:.0f} ms)", sep="   ")


def growth() -> None:
    long = np.random.default_rng(4).standard_normal(10**7)
    for function in madgpu.rolling, madgpu.hampel:
        for window in WINDOWS[0], WINDOWS[-1]:
            calls = [partial(function, x, window) for x in (long[: 10**6], long)]
            tracemalloc.start()
            output = sum(each.nbytes for each in calls[1]())
            extra = (tracemalloc.get_traced_memory()[1] - output) / 1e6
            tracemalloc.stop()
            short, tenfold = seconds(*calls, turns=3)
            print(
                f"{function.__name__}, window {window}: ten million points take "
                f"{tenfold / short:.1f} times as long as one, and {extra:.0f} MB of arrays"
            )
