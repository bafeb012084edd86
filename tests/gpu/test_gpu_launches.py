"""How the library uses a GPU, as counted by the host runtime."""

import warnings
from collections import Counter
from functools import partial

import cupy
import numpy as np
import pytest

import madgpu

from support.gpu import IS_PHYSICAL

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(IS_PHYSICAL, reason="only the host runtime counts launches"),
]
# The instructions of the single block that ends a reduction over many, with room to spare.
LAST_STAGE = 90_000


def launches_of(call, x):
    from support.host_cuda import launches

    there = cupy.asarray(x)
    with warnings.catch_warnings(action="ignore"):
        call(there[:50])  # which checks each kernel on its first use
        call(there)
        with launches() as found:
            call(there)
    return found


def noise(shape, gaps):
    rng = np.random.default_rng(0)
    return np.where(rng.random(shape) < gaps, np.nan, rng.standard_normal(shape))


@pytest.mark.parametrize("gaps", [0, 0.02])
@pytest.mark.parametrize(
    ("shape", "axis"), [((900, 5), 1), ((100, 90), 0), ((3, 4096), 1), ((9, 8, 7), 1)]
)
def test_the_mad_of_short_rows_takes_at_most_six_launches(shape, axis, gaps):
    call = partial(madgpu.mad, axis=axis, nan_policy="omit")
    assert 0 < len(launches_of(call, noise(shape, gaps))) <= 6


def most_work_in_one_block(call, x):
    """Return, by line, the most instructions of a launch that had one thread block."""
    most = Counter()
    for launch in launches_of(call, x):
        if launch.blocks == 1:
            most[launch.line] = max(most[launch.line], launch.instructions)
    return most


def growing_lines(call, gaps):
    small, large = (most_work_in_one_block(call, noise((rows, 4), gaps)) for rows in (3000, 9000))
    return [line for line in small if large[line] > 1.3 * small[line] and large[line] > LAST_STAGE]


CALLS = {
    "quantile": partial(madgpu.quantile, p=0.3, axis=1),
    "hd": partial(madgpu.mad, estimator="hd", axis=1),
    "qn": partial(madgpu.scale, axis=1),
    "sn": partial(madgpu.scale, estimator="sn", axis=1, resolution=0.5),
    "interval": partial(madgpu.interval, axis=1, resolution=0.5),
    "limits": partial(madgpu.limits, axis=1),
    "outliers": partial(madgpu.outliers, axis=1),
    "one sample": partial(madgpu.outliers, axis=None),
    "long Qn": partial(madgpu.scale, axis=0),
    "one Shamos": partial(madgpu.scale, estimator="shamos", axis=None),
    "rolling": lambda x, **options: madgpu.rolling(x[:, 0], 5, **options),
    "hampel": lambda x, **options: madgpu.hampel(x[:, 0], 5, **options),
}


@pytest.mark.parametrize(("gaps", "policy"), [(0, "propagate"), (0.3, "omit"), (0.3, "propagate")])
@pytest.mark.parametrize("name", CALLS)
def test_no_single_thread_block_works_through_the_data(name, gaps, policy):
    assert growing_lines(partial(CALLS[name], nan_policy=policy), gaps) == []


def test_a_reduction_of_a_column_would_show():
    assert len(growing_lines(lambda x: x[:, 0].min(), 0)) == 1
