"""`mad` beside its fastest peers, and in two threads."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from astropy.stats import median_absolute_deviation
from scipy import stats

import madgpu
from benchmarks.timing import seconds
from madgpu._arrays import Array

SIZES = 5, 20, 100, 1000, 10**5, 10**7
SHORTEST_PARTITIONED = 600  # from which NumPy's partition beats its sort


def _median_in_place(rows: Array, sizes: Array | None = None) -> Array:
    """Find each row's median by NumPy's vector code. `sizes` counts the values that are not NaN."""
    n = rows.shape[1]
    if sizes is None and n >= SHORTEST_PARTITIONED:
        rows.partition(n // 2, axis=1)
        upper = rows[:, n // 2]
        return upper.copy() if n % 2 else (rows[:, : n // 2].max(axis=1) + upper) / 2
    rows.sort(axis=1)
    if sizes is None:
        return np.asarray((rows[:, (n - 1) // 2] + rows[:, n // 2]) / 2)
    each = np.arange(len(rows))
    return np.asarray((rows[each, (sizes - 1) // 2] + rows[each, sizes // 2]) / 2)


def _tuned_numpy(x: Array, axis: int, has_gaps: bool) -> Array:
    # Integers are widened, for the deviations' sake and for that of the vector sort.
    rows = np.moveaxis(x, axis, 1).astype(np.promote_types(x.dtype, np.float32), order="C")
    sizes = np.count_nonzero(rows == rows, axis=1) if has_gaps else None
    rows -= _median_in_place(rows, sizes)[:, None]
    return _median_in_place(np.abs(rows, out=rows), sizes)


def _by_medians(median: Callable[..., Array], x: Array, axis: int) -> Array:
    deviations = x - np.expand_dims(median(x, axis=axis), axis)
    return median(np.abs(deviations, out=deviations), axis=axis)


def _peers(has_gaps: bool) -> dict[str, Callable[..., Any]]:
    os.environ["RAYON_NUM_THREADS"] = "1"
    import bottleneck
    import reducers

    assert reducers.get_num_threads() == 1
    median = "nanmedian" if has_gaps else "median"
    peers: dict[str, Callable[..., Any]] = {
        "NumPy": partial(_tuned_numpy, has_gaps=has_gaps),
        "reducers": partial(_by_medians, getattr(reducers, median)),
        "bottleneck": partial(_by_medians, getattr(bottleneck, median)),
        "astropy": partial(median_absolute_deviation, ignore_nan=has_gaps),
    }
    if not has_gaps:  # with gaps it loops over the samples in Python
        peers["SciPy"] = stats.median_abs_deviation
    return peers


def selection() -> None:
    warnings.simplefilter("ignore", RuntimeWarning)
    print(f"mad's speed over its fastest peer's on one core, and its ns a value, at n = {SIZES}")
    for kind in "float64", "float32", "uint16", "2% NaN":
        peers = _peers(has_gaps := kind == "2% NaN")
        for axis in 0, 1:
            cells = []
            for n in SIZES:
                rng, shape = np.random.default_rng(n), (n, max(1, 2 * 10**6 // n))
                x = rng.normal(999, 99, shape[:: -1 if axis else 1])
                x = np.where(rng.random(x.shape) < 0.02, np.nan, x) if has_gaps else x.astype(kind)
                own = partial(madgpu.mad, x, axis=axis, nan_policy="omit", factors=1)
                times = {}
                for name, peer in peers.items():  # which also finds the two that are worth timing
                    found: list[Array] = []
                    call = partial(peer, x, axis=axis)
                    [times[name]] = seconds(lambda: found.append(call()), turns=1)  # noqa: B023
                    np.testing.assert_allclose(found[0], own(), atol=1e-3)
                names = sorted(times, key=times.__getitem__)[:2]
                ours, *theirs = seconds(
                    own, *(partial(peers[k], x, axis=axis) for k in names), turns=5
                )
                best, name = min(zip(theirs, names, strict=True))
                cells.append(f"{best / ours:4.1f} ({name}, {1e9 * ours / x.size:.1f})")
            print(f"{kind}, axis {axis}:", *cells, flush=True)


def workers() -> None:
    rng = np.random.default_rng(0)
    stack, series = rng.normal(size=(20, 1500, 1500)), rng.normal(size=5 * 10**6)
    calls: dict[str, Callable[..., Any]] = {
        "mad of 20 × 1500 × 1500": partial(madgpu.mad, stack, axis=0),
        "outliers of that": partial(madgpu.outliers, stack, axis=0),
        "rolling, window of 11": partial(madgpu.rolling, series, 11),
        "hampel, window of 101": partial(madgpu.hampel, series, 101),
    }
    for title, call in calls.items():
        np.testing.assert_array_equal(call(workers=2), call())
        one, two = seconds(call, partial(call, workers=2), turns=7)
        print(f"{title}: two workers have {one / two:.2f} times the speed of one", flush=True)
