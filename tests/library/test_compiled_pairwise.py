"""Native Qn, Sn and Shamos, beside the NumPy path and brute force."""

import math
import sys
import threading
import tracemalloc
from functools import partial
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import madgpu
from madgpu._estimators import pairwise
from madgpu._library import compiled, slices

from support import plain
from support.native import KINDS, by_numpy, series

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
every_estimator = pytest.mark.parametrize("name", plain.PAIRWISE)
SEEDS, STEPS = st.integers(0, 2**32), st.sampled_from([None, None, 0.25, 0.1])


@every_estimator
def test_pairwise_code_is_used(name):
    x = series("gaps", (2, 50), 0)
    with patch.multiple(pairwise, ranked_differences=None, reaches=None):
        for data in x, x.astype("f4"), series("int64", (2, 50), 0):
            madgpu.outliers(data, name, axis=1, resolution=0.1, nan_policy="omit")
            madgpu.hampel(data, 9, name, times=np.arange(50), resolution=0.1, nan_policy="omit")
        with pytest.raises(TypeError):
            by_numpy(partial(madgpu.scale, x, name, nan_policy="omit"))


@every_estimator
@settings(max_examples=150)
@given(st.sampled_from(KINDS), st.integers(1, 70) | st.integers(60, 1500), STEPS, SEEDS)
def test_pairwise_rows(every_build, name, kind, n, step, seed):
    x = series(kind, (600 if n < 9 else 3, n), seed)
    call = partial(madgpu.scale, x, name, axis=1, factors=1, nan_policy="omit", resolution=step)
    found = call()
    assert_array_equal(found, by_numpy(call))
    if not step and n < 40 and len(values := plain.kept(x[0].tolist(), "omit")) > 1:
        assert found[0] == pytest.approx(float(plain.raw(values, name)), rel=3e-16, abs=0)


@every_estimator
@given(
    st.sampled_from(KINDS),
    st.integers(1, 200),
    st.tuples(st.integers(1, 12) | st.integers(13, 90), st.integers(1, 12)),
    st.booleans(),
    STEPS,
    st.sampled_from(["omit", "propagate"]),
    SEEDS,
)
def test_pairwise_windows(name, kind, n, window, is_timed, step, policy, seed):
    x, rng = series(kind, (2, n), seed), np.random.default_rng(seed)
    times = rng.choice([0, 1, 2, 40], n, p=[0.3, 0.5, 0.19, 0.01]).cumsum() if is_timed else None
    options = {"times": times, "resolution": step, "axis": 1, "nan_policy": policy, "factors": 1}
    for function in madgpu.rolling, partial(madgpu.hampel, k=2.1):
        call = partial(function, x, window, name, **options)
        with patch.object(slices, "PIECE_VALUES", int(rng.choice([100, 2**18]))):
            found = call()
        for each, expected in zip(found, by_numpy(call), strict=True):
            if kind == "all of int64" and each.dtype == float:  # which float64 cannot hold
                assert_allclose(each, expected, rtol=1e-12)
            else:
                assert_array_equal(each, expected, strict=True)


HARD = {
    "constant": np.zeros,
    "two values": lambda n: np.arange(n) % 2 * 1.0,
    "a grid of tenths": lambda n: np.arange(n) % 100 / 10,
    "geometric": lambda n: np.geomspace(1e-300, 1e300, n),
    "clusters": lambda n: np.arange(n) % 4 * 1e9 + np.arange(n) * 1e-6,
    "subnormal": lambda n: np.arange(n) % 50 * 5e-324,
    "signed zeros": lambda n: np.where(np.arange(n) % 3, -0.0, np.arange(n) % 2),
}


@every_estimator
@pytest.mark.parametrize("shape", HARD)
def test_pairwise_samples_that_defeat_interpolation(name, shape):
    """Listing the pairs of the longest would need 6 GB, and so would overrun the buffers."""
    for n in 25, 700, 40_000:
        call = partial(madgpu.scale, HARD[shape](n), name, factors=1)
        assert call() == by_numpy(call)
        assert math.copysign(1, call()) == 1


@every_estimator
def test_a_long_sample_is_copied_once_by_numpy(name):
    """`python -m benchmarks memory` also counts what the native code allocates."""
    x = np.random.default_rng(0).standard_normal(10**6)
    tracemalloc.start()
    madgpu.scale(x, name, factors=1)
    assert tracemalloc.get_traced_memory()[1] < 1.3 * x.nbytes
    tracemalloc.stop()


def test_other_threads_run_meanwhile():
    """With no switch of threads allowed, this one can only go on if the GIL is released."""
    x, module, order = np.broadcast_to(np.arange(1e6) ** 0.5, (30, 10**6)), compiled._module, []

    def work():
        module.scale_sorted_rows(x, 1, found)
        order.append("worker")

    found, interval, thread = np.empty(30), sys.getswitchinterval(), threading.Thread(target=work)
    sys.setswitchinterval(100)
    try:
        thread.start()
        order.append("main")
        thread.join()
    finally:
        sys.setswitchinterval(interval)
    assert order == ["main", "worker"]
