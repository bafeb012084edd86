"""The quadrature for any weights, and the table and series that come from it."""

import math
from dataclasses import replace

import exact_factors
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import madgpu
from madgpu._estimators import HD, SM, THD_SQRT, parse_estimator
from madgpu._tables import tables
from madgpu._theory import exact

# From a separate implementation, on Fourier grids. They are good to 5e-10.
KNOWN = [
    ("hd", 3, 1.5682518649),
    ("hd", 10, 1.5528769435),
    ("hd", 64, 1.4960712665),
    ("hd", 100, 1.4908059051),
    ("hd", 10_000, 1.4826708315),
    ("thd-sqrt", 4, 2.0171786588),
    ("thd-sqrt", 45, 1.5079993716),
    ("thd-sqrt", 200, 1.4878869140),
    ("thd-sqrt", 3000, 1.4829394668),
    ("thd:0.05", 50, 1.5062641944),
    ("thd:0.3", 5, 1.7198815109),
    ("thd:0.3", 250, 1.4856491553),
    ("thd:0.9", 9, 1.5567954994),
]


@pytest.mark.parametrize(("name", "n", "expected"), KNOWN)
def test_a_separate_implementation(name, n, expected):
    assert madgpu.factor(n, name) == pytest.approx(expected, abs=1e-9)


@given(st.lists(st.floats(-9, 9), min_size=2, max_size=30), st.floats(0.001, 1))
def test_the_mad_is_a_sum_over_pairs(x, width):
    x, name = np.sort(x), f"thd:{width}"
    coefficients = exact.pair_coefficients(len(x), parse_estimator(name).weights(len(x)))
    i, k = np.triu_indices(len(x))
    summed = coefficients[k - i] @ np.abs(madgpu.quantile(x, 0.5, name) - (x[i] + x[k]) / 2)
    assert summed == pytest.approx(madgpu.mad(x, name, factors=1), abs=1e-12)


def test_the_sample_medians_own_quadrature():
    for n in *range(2, 102), 250, 1001:
        assert 1 / exact.mean_mad(n, SM.weights(n)) == pytest.approx(madgpu.factor(n), abs=1e-10)


@pytest.mark.parametrize("n", [3, 4, 5, 10, 20, 60, 101, 160, 250, 1000])
def test_every_width_converges_to_what_a_far_finer_grid_gives(n):
    on_a_rank = (2 - n % 2) / n, min(1, (4 - n % 2) / n)
    for width in 0.001, 0.2, 0.6, 1, *on_a_rank, on_a_rank[0] * 1.0001:
        weights = parse_estimator(f"thd:{width}").weights(n)
        finer = exact.on_grid(n, weights, exact.Grid.at(n, 3))
        assert exact.mean_mad(n, weights) == pytest.approx(finer, abs=1e-10)


@pytest.mark.parametrize(
    "coarse",
    [{"degree": 4}, {"points": 20}, {"negligible": 1e-5}, {"step": 8.0}, {"largest": 20.0}],
)
def test_an_unconverged_value_is_never_returned(monkeypatch, coarse):
    [(name, value)], fine = coarse.items(), exact.Grid.at

    def slowly_refined(n, level):
        better = {"degree": 1, "points": 1, "negligible": -4e-6, "step": -0.5, "largest": 5}[name]
        return replace(fine(n, level), **{name: value + level * better})

    monkeypatch.setattr(exact, "LEVELS", 3)
    monkeypatch.setattr(exact.Grid, "at", slowly_refined)
    with pytest.raises(madgpu.MadgpuError, match="did not converge"):
        exact.mean_mad(80, HD.weights(80))


@pytest.mark.parametrize("estimator", [HD, THD_SQRT])
@pytest.mark.parametrize("n", [7, 300, 301, 304, 555, 1234, 10_001])
def test_the_table_and_the_series_are_the_quadrature(n, estimator):
    expected = exact_factors.integrated(n, estimator)
    assert madgpu.factor(n, estimator.name) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("name", ["thd:0.001", "thd:0.02", "thd:0.3"])
def test_a_custom_width_beyond_the_last_integrated_size(name):
    n = tables.LAST_INTEGRATED + 1
    expected = exact_factors.integrated(n, parse_estimator(name))
    assert madgpu.factor(n, name) == pytest.approx(expected, abs=1e-9)
    assert madgpu.factor(n) != pytest.approx(expected, abs=1e-8)


def test_a_custom_width_at_any_size():
    for n in 10**5, 10**7, tables.ALL_ALIKE - 1, tables.ALL_ALIKE, 10**400:
        assert madgpu.factor(n, "thd:1") == pytest.approx(madgpu.factor(n, "hd"), abs=1e-9)
    assert madgpu.factor(2, "thd:0.3") == pytest.approx(math.sqrt(math.pi), abs=1e-15)


def test_a_custom_width_is_remembered(monkeypatch):
    first = madgpu.factor(17, "thd:0.37")
    monkeypatch.setattr(tables, "mean_mad", None)
    assert madgpu.mad(range(17), "THD:.370") == first * madgpu.mad(range(17), "thd:0.37", factors=1)


def test_long_ragged_samples_need_no_quadrature(monkeypatch):
    x, width = np.random.default_rng(0).standard_normal((200, 5000)), parse_estimator("thd:0.3")
    x[np.arange(5000) >= np.linspace(470, 5000, 200)[:, None]] = np.nan
    expected = madgpu.mad(
        x[0, :470], "thd:0.3", factors=1 / exact.mean_mad(470, width.weights(470))
    )
    monkeypatch.setattr("madgpu._tables.tables.mean_mad", None)
    found = madgpu.mad(x, "thd:0.3", axis=1, nan_policy="omit")
    assert found[0] == pytest.approx(expected, abs=1e-9)
