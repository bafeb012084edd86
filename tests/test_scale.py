"""`scale`: Qn, Sn and Shamos on users' data."""

import math
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal

import madgpu
from madgpu._theory.estimators import differences

from support import awkward, cupy_double, plain

every_estimator = pytest.mark.parametrize("name", plain.PAIRWISE)


def raw(x, name, **options):
    return madgpu.scale(x, name, factors=1, **options)


@pytest.fixture(params=["listed", "searched"])
def method(request, monkeypatch):
    if request.param == "searched":
        monkeypatch.setattr(differences, "LONGEST_LISTED", 1)
        monkeypatch.setattr(differences, "LONGEST_SCANNED", 1)


@every_estimator
def test_awkward_arrays_give_what_brute_force_does(name, method):
    for label, x, axis in awkward.cases():
        found = raw(x, name, axis=axis, nan_policy="omit").ravel()
        for value, sample in zip(found, awkward.samples(x, axis), strict=True):
            if len(values := plain.kept(sample, "omit")) > 1:
                assert value == pytest.approx(float(plain.raw(values, name)), rel=3e-16, abs=0), (
                    label
                )


def by_numpy(x, name):
    with np.errstate(invalid="ignore"):
        apart = np.nan_to_num(np.abs(x[:, None] - x), nan=inf, posinf=inf)
    n, pairs = len(x), apart[np.triu_indices(len(x), 1)]
    if name == "sn":
        return np.sort(np.sort(apart)[:, n // 2])[(n + 1) // 2 - 1]
    return np.median(pairs) if name == "shamos" else np.sort(pairs)[math.comb(n // 2 + 1, 2) - 1]


@every_estimator
@given(
    st.integers(2, 420), st.integers(1, 3), st.integers(0, 2**32), st.sampled_from([0, 0.1, 0.6])
)
def test_long_rows_with_ties_and_infinities(name, n, rows, seed, infinite):
    rng = np.random.default_rng(seed)
    x = rng.standard_cauchy((rows, n)).round(rng.choice([0, 1, 15])) * rng.choice(
        [1e-200, 1, 1e200]
    )
    x = np.where(rng.random(x.shape) < infinite, rng.choice([-inf, inf, 9.9e37], x.shape), x)
    assert_array_equal(raw(x, name, axis=1), [by_numpy(row, name) for row in x])


@every_estimator
def test_a_long_sample_takes_linear_memory(name):
    n = 200_001  # n² overflows 32 bits
    x = np.random.default_rng(0).permutation(n) + 2**62
    tracemalloc.start()
    found = raw(x, name)
    assert tracemalloc.get_traced_memory()[1] < 50 * x.nbytes
    tracemalloc.stop()
    within = np.cumsum(np.arange(n - 1, 0, -1))  # the pairs that are up to 1, 2, ... apart
    ranks = {"qn": [math.comb(n // 2 + 1, 2)], "shamos": [within[-1] // 2, within[-1] // 2 + 1]}
    assert found == (n // 4 if name == "sn" else np.mean(np.searchsorted(within, ranks[name]) + 1))


@every_estimator
def test_an_array_of_the_cupy_double_stays_on_its_device(name, method, monkeypatch):
    double = cupy_double.CuPy(cupy_double.Gpu())
    monkeypatch.setitem(sys.modules, "cupy", double)
    x = np.random.default_rng(0).standard_normal((3, 40)).round(1)
    for data in x, np.where(x > 1.5, inf, x), (10 * x).astype(int) + 2**62:
        assert_allclose(raw(double.asarray(data), name, axis=1).get(), raw(data, name, axis=1))


@every_estimator
def test_mad_and_quantile_refuse_what_is_no_mad(name):
    with pytest.raises(ValueError, match=r"call madgpu\.scale"):
        madgpu.mad([1, 2, 4], name)
    with pytest.raises(ValueError, match="no quantile"):
        madgpu.quantile([1, 2, 4], 0.5, name)
    assert madgpu.scale([1, 2, 4], "hd") == madgpu.mad([1, 2, 4], "hd")
