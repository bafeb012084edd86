"""Rules and intervals from a user's function keep their rate, or are refused."""

import io
import runpy
import shutil
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import iqr

import madgpu

from support.functions import follow, refusal, simulate
from support.helpers import DATA, is_within, sums_in

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")


def holds(flags, rate):
    """Within 5% of the rate, and the noise of a thousand batches."""
    return is_within(flags.reshape(1000, -1).mean(axis=1), 0.95 * rate, 1.05 * rate)


def test_the_range_serves_a_hampel_filter_after_one_run(invoke):
    x = np.random.default_rng(0).standard_normal(2 * 10**6)
    results = follow(invoke, refusal(madgpu.hampel, x[:99], 5, np.ptp))
    assert holds(madgpu.hampel(x, 5, np.ptp, factors=results).outliers, 0.0027)
    short = x[:1_998_000].reshape(-1, 3)
    assert holds(madgpu.outliers(short, np.ptp, axis=1, factors=results), 0.0027)


@pytest.mark.parametrize(("function", "n"), [(np.std, 3), (np.std, 4), (np.std, 6), (np.ptp, 4)])
def test_a_function_without_resistance_keeps_a_rare_rate(function, n):
    results = simulate(estimators=function, n=n, repetitions=2 * 10**6, distribution=True)
    x = np.random.default_rng(n).standard_normal((2 * 10**6, n))
    flags = madgpu.outliers(x, function, rate=0.001, axis=1, factors=results)
    assert holds(flags, 0.001) and not holds(flags, 0.00117)


def test_a_function_that_always_reaches_its_limit_is_refused_before_any_run():
    def furthest(x, axis):
        return np.abs(x - np.median(x, axis, keepdims=True)).max(axis)

    message = refusal(madgpu.cutoff, 7, furthest)
    assert "No run can serve" in message and "`" not in message


def test_a_released_file_keeps_its_bins_and_refuses_what_they_cannot_resolve(file, monkeypatch):
    monkeypatch.chdir(DATA)
    shutil.copy("function.h5", file)
    job = {"n": 3, "repetitions": 10**5, "estimators": "own_function.py:moving_range,numpy:ptp,qn"}
    old = simulate(file, **job)
    assert all(each.bound == 0 for tallies in old._tallies for each in tallies.bins[1:])
    assert "a new file has finer bins" in refusal(madgpu.cutoff, 3, np.ptp, factors=old)
    new = simulate(file.with_name("new.h5"), **job, distribution=True)
    assert madgpu.cutoff(3, np.ptp, factors=new) == pytest.approx(1.69, abs=0.01)


def test_a_released_file_gives_its_cutoffs_and_warns_where_its_bins_are_coarse(file, monkeypatch):
    def mean_deviation(x, axis):
        return np.abs(x - x.mean(axis, keepdims=True)).mean(axis)

    job = {"estimators": mean_deviation, "n": 6, "repetitions": 10**6, "distribution": True}
    with warnings.catch_warnings(action="error"):
        fine = pd.read_csv(io.StringIO(simulate(**job).export(table="cutoffs")))
    monkeypatch.setattr("madgpu._results.state.with_bounds", tuple)  # as release 0.3 ran
    with pytest.warns(madgpu.MadgpuWarning, match="n = 6 .* coarse bins .* a new file"):
        coarse = pd.read_csv(io.StringIO(simulate(**job).export(table="cutoffs")))
    assert np.allclose(coarse.cutoff, fine.cutoff, rtol=0.005)


def test_a_file_with_bounds_resumes_to_the_tallies_of_one_run():
    job = {"estimators": np.ptp, "distribution": True}
    simulate("direct.h5", n="3,5", **job)
    simulate("grown.h5", n=3, repetitions=999, **job)
    assert simulate("grown.h5", n="3,5", estimators=np.ptp)._tallies[1].bins[1].bound > 0
    assert sums_in("grown.h5") == sums_in("direct.h5")


def test_the_standard_error_of_a_cutoff_matches_its_scatter():
    def percent(x, axis):
        return 100 * x.std(axis)

    job = {"estimators": [np.ptp, percent], "n": "5,40", "distribution": True}
    exports = [
        simulate(**job, seed=seed).export(table="cutoffs", per="value") for seed in range(25)
    ]
    tables = pd.concat([pd.read_csv(io.StringIO(each)) for each in exports])
    cells = tables.groupby(["estimator", "n", "rate"])
    ratios = cells.se.mean() / cells.cutoff.std()
    assert not tables.se.isna().any()
    # The logarithm of a standard deviation of 25 values has a standard error of 0.14.
    assert is_near_one(ratios) and not is_near_one(2 * ratios)


def is_near_one(ratios):
    return (np.abs(np.log(ratios)) < 4 * 0.14).all()


DOWNSIDE = """
import numpy as np
def downside(x, axis):
    return np.maximum(np.median(x, axis, keepdims=True) - x, 0).mean(axis)
"""


@pytest.mark.parametrize("side", ["low", "high"])
def test_side_is_refused_if_the_sides_differ(invoke, side):
    Path("own.py").write_text(DOWNSIDE)
    name, x = "own.py:downside", np.random.default_rng(0).standard_normal((200_000, 9))
    results = simulate(estimators=[name, np.std], n="5..9", repetitions=10**5, distribution=True)
    function = runpy.run_path("own.py")["downside"]
    for factors in results, "madgpu":
        options = {"rate": 0.01, "side": side, "factors": factors}
        assert "leave out `side`" in refusal(madgpu.cutoff, 9, function, **options)
        for rule in madgpu.outliers, madgpu.limits, partial(madgpu.hampel, window=9):
            assert "leave out `side`" in refusal(rule, x[0], estimator=name, **options)

    # A name is only looked up, so its sides cannot be checked. A run under a parent tallies each.
    with pytest.warns(madgpu.MadgpuWarning, match="holds only if.*a run with parent='norm'"):
        madgpu.cutoff(9, name, rate=0.01, side=side, factors=results)
    assert "--parent norm" in invoke("cutoff", 9, "--estimators", name, "--side", side).stderr
    sided = follow(invoke, refusal(madgpu.cutoff, 9, name, rate=0.01, side=side))
    assert holds(madgpu.outliers(x, name, rate=0.01, side=side, axis=1, factors=sided), 0.01)

    options = {"rate": 0.01, "axis": 1, "factors": results}
    assert holds(madgpu.outliers(x, name, **options), 0.01)
    assert holds(madgpu.outliers(x, np.std, side=side, **options), 0.01)
    assert madgpu.outliers(x, name, k=3, side=side, axis=1, factors=results).any()


def quasi_range(x, axis):
    """Its two ranks are mirror images at n = 20, but not at n = 7."""
    ordered, n = np.sort(x, axis), x.shape[axis]
    return ordered[:, n - 1 - n // 4] - ordered[:, n // 4 + (n == 7)]


def test_each_side_gets_half_of_the_rate_at_the_sizes_where_they_differ():
    results = simulate(estimators=quasi_range, n="7,20", parent="t(5)", repetitions=10**6)
    x = np.random.default_rng(0).standard_t(5, (10**6, 7))
    options = {"rate": 0.01, "factors": results}
    low, _, high = madgpu.limits(x, quasi_range, axis=1, keepdims=True, **options)
    assert holds(x < low, 0.005) and holds(x > high, 0.005)
    for given in quasi_range, results.estimators[0]:
        assert "each side has its own" in refusal(madgpu.cutoff, 7, given, **options)
        assert madgpu.cutoff(20, given, **options) > 0


@pytest.mark.parametrize(("n", "parent"), [(5, "t(5)"), (150, None), (100_001, None)])
def test_a_function_is_called_only_at_the_sizes_that_it_is_asked_for(n, parent):
    def of_one_size(x, axis):
        return np.sort(x, axis) @ np.linspace(-1, 1, n)

    x = np.random.default_rng(0).standard_normal(n)
    assert madgpu.scale(x, of_one_size, factors=1) > 0
    if n < 100_000:
        results = simulate(estimators=of_one_size, n=n, parent=parent, distribution=True)
        options = {"rate": 0.05, "factors": results}
        assert madgpu.limits(x, of_one_size, **options).high > 0
        assert madgpu.cutoff(n, of_one_size, **options) > 0


def test_a_side_that_the_function_itself_measures_flags_nothing():
    def to_the_minimum(x, axis):
        return np.median(x, axis) - x.min(axis)

    results = simulate(estimators=to_the_minimum, n="5,20", parent="t(5)", repetitions=10**5)
    assert pd.read_csv(io.StringIO(results.export(table="cutoffs"))).cutoff.notna().all()
    x = np.random.default_rng(0).standard_t(5, (10**5, 20))
    options = {"rate": 0.01, "axis": 1, "factors": results}
    assert not madgpu.outliers(x, to_the_minimum, side="low", **options).any()
    assert holds(madgpu.outliers(x, to_the_minimum, side="high", **options), 0.01)


def successive_difference(x, axis):
    return np.abs(np.diff(x, axis=axis)).mean(axis)


@pytest.mark.parametrize("n", [20, 500])
def test_resolution_serves_a_function_of_the_order(n):
    results = simulate(estimators=successive_difference, n=n, distribution=True)
    options = {"estimator": successive_difference, "axis": 1, "factors": results}
    for step, offset in (0.5, 0), (1, 0), (1, 0.5):
        x = step * np.round(np.random.default_rng(n).standard_normal((3000, n)) / step + offset)
        low, high = madgpu.interval(x, resolution=step, **options)
        assert is_within((low < 1) & (high > 1), 0.94, 1)
        assert not is_within((low < 2) & (high > 2), 0.94, 1)
        assert is_within(madgpu.scale(x, resolution=step, **options), 0.98, 1.02)


def test_a_window_warns_that_a_function_of_the_order_keeps_no_rate():
    x = np.random.default_rng(0).standard_normal(1000)
    job = {"n": "3..5", "repetitions": 10**5, "distribution": True}
    results = simulate(estimators=[successive_difference, np.std], **job)
    with pytest.warns(madgpu.MadgpuWarning, match="order of the values, so the rate does not"):
        madgpu.hampel(x, 5, successive_difference, rate=0.05, factors=results)
    with warnings.catch_warnings(action="error"):
        madgpu.hampel(x, 5, successive_difference, k=3, factors=results)
        madgpu.hampel(x, 5, np.std, rate=0.05, factors=results)
        madgpu.outliers(x.reshape(-1, 5), successive_difference, axis=1, factors=results)


def test_with_a_numeric_factor_rounding_is_corrected_in_units_of_sigma():
    def half(x, axis):
        return iqr(x, axis) / 2

    x = np.random.default_rng(0).standard_normal((50, 2000)).round()
    whole, halved = (madgpu.scale(x, f, axis=1, factors=1, resolution=1) for f in (iqr, half))
    assert whole == pytest.approx(2 * halved)
    assert is_within(whole, 1.33, 1.37)  # the IQR of a normal is 1.349
    moving = [madgpu.rolling(x[0, :30], 9, f, factors=1, resolution=1).scale for f in (iqr, half)]
    assert moving[0] == pytest.approx(2 * moving[1])
