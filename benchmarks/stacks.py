"""`combine` beside the clipped means of astropy, ccdproc and reducers."""

import os
import sys
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from astropy.nddata import CCDData
from astropy.stats import mad_std, sigma_clip

import madgpu
from benchmarks.timing import seconds
from madgpu._arrays import Array

sys.path.append(str(Path(__file__).parents[1] / "scripts"))
from synthetic_frames import frames

Method = Callable[[Array], tuple[Array, Array | None]]  # the mean, and which values it left out


def _madgpu(x: Array) -> tuple[Array, Array]:
    combined = madgpu.combine(x, resolution=1)
    return combined.mean, combined.outliers


def _astropy(x: Array, **settings: object) -> tuple[Array, Array]:
    kept = sigma_clip(x, axis=0, **settings)
    return kept.mean(axis=0).data, kept.mask


def _ccdproc(x: Array, **settings: object) -> tuple[Array, Array]:
    from ccdproc import Combiner

    combiner = Combiner([CCDData(each, unit="adu") for each in x], dtype=np.float32)
    combiner.sigma_clipping(**settings)
    return combiner.average_combine().data, combiner.data_arr.mask


def _reducers(x: Array, **settings: object) -> tuple[Array, None]:
    os.environ["RAYON_NUM_THREADS"] = "1"
    import reducers

    assert reducers.get_num_threads() == 1
    return reducers.sigclip_combine(x, combine="mean", **settings), None


METHODS: dict[str, Method] = {
    "madgpu": _madgpu,
    "astropy, defaults": _astropy,
    "astropy, mad_std": partial(_astropy, stdfunc="mad_std"),
    "ccdproc, defaults": _ccdproc,
    # As the CCD Data Reduction Guide combines frames.
    "ccdproc, median and mad_std at 5σ": partial(
        _ccdproc, low_thresh=5, high_thresh=5, func=np.ma.median, dev_func=mad_std
    ),
    "reducers, defaults": _reducers,
    "reducers, MAD": partial(_reducers, stdfunc="mad"),
}


def combining() -> None:
    print("2% hits: RMSE over the ideal mean's, good values rejected, hits caught, and the time")
    for count, side in (5, 512), (20, 1024):
        values, truth, sigma, hits = frames(count, side, hit_share=0.02)
        x = values.round().clip(0, 2**16 - 1).astype(np.uint16)
        ideal, mostly_good = np.ma.masked_array(x, hits).mean(axis=0), 2 * hits.sum(axis=0) < count
        print(f"{count} frames of {side} × {side} in uint16")
        for name, method in METHODS.items():
            mean, rejected = method(x)
            error, least = (np.std((each - truth)[mostly_good]) for each in (mean, ideal))
            assert abs(np.median((mean - truth) / sigma)) < 0.2
            line = f"  {name}: {error / least:.2f}"
            if rejected is not None:
                line += f", {rejected[~hits].mean():.2%}, {rejected[hits & mostly_good].mean():.1%}"
            ours, theirs = seconds(partial(_madgpu, x), partial(method, x), turns=3)
            print(f"{line}, {theirs:.2f} s, {theirs / ours:.1f} times madgpu's", flush=True)

    tracemalloc.start()
    returned = sum(each.nbytes for each in madgpu.combine(x, resolution=1))
    extra = tracemalloc.get_traced_memory()[1] - returned
    tracemalloc.stop()
    print(
        f"Memory beside the input of {x.nbytes / 1e6:.0f} MB and the output: {extra / 1e6:.0f} MB"
    )
