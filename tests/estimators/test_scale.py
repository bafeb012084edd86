"""`scale`: Qn, Sn and Shamos on users' data."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf
from numpy.testing import assert_array_equal
from pairwise_tables import CLOSED_FORMS

import madgpu
from madgpu._estimators import parse_estimator
from madgpu._library import compiled
from madgpu._sorting import differences, sn
from madgpu._tables.tables import simulated_factor

from support import awkward, plain
from support.helpers import agrees, is_within
from support.native import by_numpy

every_estimator = pytest.mark.parametrize("name", plain.PAIRWISE)


def raw(x, name, **options):
    return madgpu.scale(x, name, factors=1, **options)


@pytest.fixture(params=["native", "listed", "searched"])
def method(request, monkeypatch):
    if request.param != "native":
        monkeypatch.setattr(compiled, "_module", None)
    if request.param == "searched":
        monkeypatch.setattr(differences, "LONGEST_LISTED", 2)
        monkeypatch.setattr(sn, "LONGEST_SCANNED", 1)


@every_estimator
def test_awkward_arrays_give_what_brute_force_does(name, method):
    for label, x, axis in awkward.cases():
        found = raw(x, name, axis=axis, nan_policy="omit").ravel()
        for value, sample in zip(found, awkward.samples(x, axis), strict=True):
            if len(values := plain.kept(sample, "omit")) > 1:
                assert value == pytest.approx(float(plain.raw(values, name)), rel=3e-16, abs=0), (
                    label
                )


def brute_force(x, name):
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
    expected = [brute_force(row, name) for row in x]
    assert_array_equal(raw(x, name, axis=1), expected)
    assert_array_equal(by_numpy(lambda: raw(x, name, axis=1)), expected)


@every_estimator
def test_a_long_sample_takes_linear_memory(name):
    n = 200_001  # n² overflows 32 bits
    x = np.random.default_rng(0).permutation(n) + 2**62
    tracemalloc.start()
    found = by_numpy(lambda: raw(x, name))
    assert found == raw(x, name)
    assert tracemalloc.get_traced_memory()[1] < 50 * x.nbytes
    tracemalloc.stop()
    within = np.cumsum(np.arange(n - 1, 0, -1))  # the pairs that are up to 1, 2, ... apart
    ranks = {"qn": [math.comb(n // 2 + 1, 2)], "shamos": [within[-1] // 2, within[-1] // 2 + 1]}
    assert found == (n // 4 if name == "sn" else np.mean(np.searchsorted(within, ranks[name]) + 1))


@every_estimator
def test_mad_and_quantile_refuse_what_is_no_mad(name):
    with pytest.raises(ValueError, match=r"call madgpu\.scale"):
        madgpu.mad([1, 2, 4], name)
    with pytest.raises(ValueError, match="no quantile"):
        madgpu.quantile([1, 2, 4], 0.5, name)
    assert madgpu.scale([1, 2, 4], "hd") == madgpu.mad([1, 2, 4], "hd")


@every_estimator
def test_shipped_factors_meet_the_closed_forms_and_their_stated_error(name):
    for n in 2, 3:
        assert madgpu.factor(n, name) == pytest.approx(CLOSED_FORMS[name, n], abs=2e-7)
    for n in *range(2, 200), 10**4, 10**400:
        factor, se = simulated_factor(n, parse_estimator(name))
        assert se <= 1e-5 * factor
    assert factor == madgpu.factor(5, name, factors="asymptotic")


@pytest.mark.parametrize("n", [7, 45, 75, 1000])
def test_a_fresh_simulation_agrees_with_the_table_and_the_series(n):
    for row in madgpu.simulate(
        n=n, estimators="qn,sn,shamos", repetitions=3 * 10**6 // n, device="cpu"
    ):
        factor, se = simulated_factor(n, parse_estimator(row.estimator))
        assert agrees(row.factor, row.se, factor, se)
        assert not agrees(row.factor, row.se, factor * 1.002, se)


@every_estimator
@pytest.mark.parametrize(("n", "bias"), [(10, 0.06), (20, 0.03), (300, 0.03)])
def test_unbiased_on_fresh_samples_and_rounded_ones(name, n, bias):
    x = np.random.default_rng(n).standard_normal((100_000 // n, n))
    assert is_within(madgpu.scale(x, name, axis=1), 1, 1)
    assert is_within(madgpu.scale(x.round(), name, axis=1, resolution=1), 1 - bias, 1 + bias)
    assert not is_within(madgpu.scale(x, name, axis=1) * 1.03, 1, 1)


def test_no_value_of_three_is_an_outlier_for_shamos():
    """It is then the larger gap, which is the furthest that a value can lie."""
    assert not madgpu.outliers([1, 1.1, 1e9], "shamos", rate=0.1).any()
    assert madgpu.cutoff(3, "shamos") * madgpu.factor(3, "shamos") == pytest.approx(1)


def test_mad_names_the_sample_medians_mad():
    x = [2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9]
    assert madgpu.scale(x, "mad") == madgpu.scale(x, " MAD") == madgpu.mad(x) != madgpu.scale(x)
