"""`interval`, `cutoff`, `outliers` and `hampel`."""

import csv
import io
import math
import tracemalloc
import warnings
from functools import partial
from itertools import product

import astropy.units as u
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

import madgpu
from madgpu._estimators import parse_estimator
from madgpu._library import slices
from madgpu._tables import shipped_tails
from madgpu._tables.tables import DATA

from support.helpers import agrees

NAMES = ["sm", "hd", "thd-sqrt"]
SERIES = np.random.default_rng(0).standard_t(2, (3, 60))


def holds(hits, rate):
    """Within 3% of the rate, and the noise of these samples."""
    noise = max(np.std(hits), math.sqrt(rate * (1 - rate)) * (hits.dtype == bool)) / math.sqrt(
        len(hits)
    )
    return agrees(max(abs(np.mean(hits) - rate) - 0.03 * rate, 0), noise, 0)


@pytest.mark.parametrize(
    ("name", "n"),
    [
        *product(NAMES, [3, 10, 123]),
        ("hd", 4),
        ("qn", 4),
        ("qn", 11),
        ("sn", 45),
        ("shamos", 4),
        ("shamos", 10),
    ],
)
def test_rates_on_fresh_samples(n, name):
    """scripts/check_rates.py is the long version, out to the ends of every range."""
    x = np.random.default_rng(n).standard_normal((2 * 10**6 // n, n))
    low, high = madgpu.interval(x, name, confidence=0.9, axis=1)
    assert holds(low > 1, 0.05)
    assert holds(high < 1, 0.05)
    assert holds(madgpu.outliers(x, name, axis=1).mean(axis=1), 0.0027)
    assert holds(madgpu.outliers(x, name, rate=0.13, per="sample", axis=1).any(axis=1), 0.13)
    usual = (
        np.abs(x - np.median(x, axis=1)[:, None])
        > 3 * 1.4826 * madgpu.mad(x, axis=1, factors=1)[:, None]
    )
    assert not holds(usual.mean(axis=1), 0.0027)


@pytest.mark.parametrize("name", NAMES)
def test_every_size_is_served_and_tends_to_the_normal_limit(name):
    cutoffs = madgpu.cutoff([*range(20, 3000, 2), 10**4, 10**5], name)
    assert (np.diff(cutoffs) < 0).all()
    assert madgpu.cutoff(10**400, name) == pytest.approx(3, abs=1e-4)
    assert madgpu.cutoff(10**6, name, per="sample") == pytest.approx(5.95, abs=0.005)
    assert sum(each.stat().st_size for each in DATA.iterdir()) < 2 * 10**6


def test_a_size_left_out_of_the_table_is_found_from_its_neighbours(monkeypatch):
    whole = shipped_tails.histograms()
    monkeypatch.setattr(shipped_tails, "_excesses", shipped_tails._excesses.__wrapped__)
    for name, table in whole.items():
        for left_out in [each for each in table if each.n in (57, 100, 1500)]:
            thinner = {name: [each for each in table if each is not left_out]}
            monkeypatch.setattr(shipped_tails, "histograms", lambda thinner=thinner: thinner)
            for kind, ends in shipped_tails.SIMULATED.items():
                for p in ends:
                    found = shipped_tails.raw_quantile.__wrapped__(
                        parse_estimator(name), kind, p, left_out.n
                    )
                    slack = 0.035 if p > 0.01 else 0.06
                    near = [left_out.quantile(kind, p * (1 + k * slack)) for k in (-1, 1)]
                    assert min(near) < found < max(near)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("axis", [None, 0, 1])
def test_outliers_is_the_comparison_with_the_cutoff(name, axis):
    x = np.where(np.abs(SERIES) < 0.1, nan, SERIES)
    options = {"axis": axis, "nan_policy": "omit", "keepdims": True}
    sizes = np.isfinite(x).sum(axis=axis, keepdims=True)
    limit = madgpu.cutoff(np.maximum(sizes, 3), name, rate=0.1) * madgpu.mad(x, name, **options)
    expected = (np.abs(x - madgpu.quantile(x, 0.5, name, **options)) > limit) & (sizes > 2)
    assert expected.any()
    for data, policy in (
        (x, "omit"),
        (np.ma.masked_array(np.nan_to_num(x, nan=1e9), x != x), "raise"),
    ):
        assert_array_equal(
            madgpu.outliers(data, name, rate=0.1, axis=axis, nan_policy=policy),
            expected,
            strict=True,
        )


def by_hand(x, window, name, **options):
    values, flags = x.copy(), np.zeros(len(x), bool)
    for i in range(len(x)):
        start = max(0, i - window // 2)
        part = x[start : i + window // 2 + 1]
        if madgpu.outliers(part, name, **options)[i - start]:
            values[i], flags[i] = np.nanmedian(part), True
    return values, flags


@pytest.mark.filterwarnings("ignore:.*not judged")
@pytest.mark.parametrize("name", ["sm", "hd"])
@pytest.mark.parametrize(("window", "piece"), [(3, 2**18), (7, 50), (11, 1), (501, 2**18)])
@pytest.mark.parametrize("policy", ["omit", "propagate"])
def test_hampel_is_that_rule_in_each_window(monkeypatch, name, window, piece, policy):
    x, options = np.where(np.abs(SERIES) < 0.02, nan, SERIES), {"rate": 0.1, "nan_policy": policy}
    values, flags = zip(*(by_hand(row, window, name, **options) for row in x), strict=True)
    monkeypatch.setattr(slices, "PIECE_VALUES", piece)
    for found in (
        madgpu.hampel(x, window, name, **options),
        [each.T for each in madgpu.hampel(x.T, window, name, axis=0, **options)],
    ):
        assert_allclose(found[0], values, atol=1e-14)
        assert_array_equal(found[1], flags)


def test_hampel_keeps_its_rate_in_bounded_memory():
    x = np.random.default_rng(1).standard_normal(2 * 10**6)
    madgpu.cutoff(3)
    tracemalloc.start()
    values, flags = madgpu.hampel(x, 11)
    assert tracemalloc.get_traced_memory()[1] < values.nbytes + flags.nbytes + 20e6
    tracemalloc.stop()
    assert holds(flags.reshape(-1, 1000).mean(axis=1), 0.0027)
    assert_array_equal(values[~flags], x[~flags])


STEPS, BIG = np.array([0, 3, 1, 4, 900, 2, 6, 5, 7]), 1_700_000_000_000_000_001
CLEANED = np.where(STEPS == 900, 4, STEPS)


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        (STEPS.astype(">u2"), CLEANED * 1.0),
        (STEPS.astype("f4"), CLEANED.astype("f4")),
        (STEPS * u.km, CLEANED * 1.0),
        (pd.Series(STEPS), CLEANED * 1.0),
        ([*STEPS.tolist(), None], np.array([*CLEANED, nan])),
        (np.ma.masked_equal([*STEPS, -9999], -9999), np.array([*CLEANED, nan])),
        (np.where(STEPS == 900, inf, STEPS), CLEANED * 1.0),
        (STEPS + BIG, CLEANED + BIG),
        ((STEPS + BIG).astype(">u8"), (CLEANED + BIG).astype("u8")),
        ([2**80 + int(k) for k in STEPS], np.array([2**80 + int(k) for k in CLEANED])),
        (pl.Series([*STEPS + BIG, None]), np.ma.masked_equal([*CLEANED + BIG, 0], 0)),
        (
            np.array([*STEPS.tolist(), "NaT"], "m8[s]"),
            np.array([*CLEANED * 10**9, "NaT"], "m8[ns]"),
        ),
        ((STEPS + BIG).astype("m8[ns]"), (CLEANED + BIG).astype("m8[ns]")),
    ],
)
def test_the_arrays_that_mad_takes(x, expected):
    values, flags = madgpu.hampel(x, 9, nan_policy="omit")
    assert (values.dtype, type(values)) == (expected.dtype, type(expected))
    assert_array_equal(values, expected)
    assert np.flatnonzero(flags).tolist() == [4]
    assert np.flatnonzero(madgpu.outliers(x, nan_policy="omit")).tolist() == [4]
    low, high = madgpu.interval(x, nan_policy="omit")
    assert low < madgpu.mad(x, nan_policy="omit") < high


@pytest.mark.parametrize("name", NAMES)
def test_a_spike_has_no_weight_in_its_replacement(name):
    values, flags = madgpu.hampel([2.1, 2.4, 2.2, 9999, 2.3, 1.9, 2.9], 5, name)
    assert values[flags].tolist() == [2.3]


REST = [20, 20.1, 20.8, 20.9, 20.3, 20.7]


@pytest.mark.parametrize(
    ("x", "median"),
    [
        ([9.9e37, *REST], 20.45),
        ([2**70 + 1, *REST], 20.45),
        (np.array([2**63 - 1, 20, 21, 20, 21, 22, 20]), 20.5),
        ([2**70 + 1, 20, 21, 20, 21, 22, 20], 20.5),
        ([1.0, 1.7e308, 1.7002e308, 1.7001e308, 1.7e308, 1.7003e308, 1.7004e308], 1.70005e308),
    ],
)
def test_a_huge_value_costs_the_others_no_digit(x, median):
    values = madgpu.hampel(x, 7).values
    assert values.dtype == float
    assert values.tolist() == [pytest.approx(median, rel=1e-15), *x[1:]]


@pytest.mark.parametrize(("first", "dtype"), [(BIG, object), (BIG - 1, float)])
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_floats_beside_timestamps_keep_their_fractions(frame, first, dtype):
    times = first + 10**9 * np.arange(7)
    values = madgpu.hampel(frame({"t": times, "x": [99.0, *REST]}), 7, axis=0).values
    assert values.dtype == dtype
    assert values.T.tolist() == [times.tolist(), [pytest.approx(20.45), *REST]]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_hampel_warns_that_its_default_axis_crosses_a_frames_columns(frame):
    x = frame({"a": [2.1, 2.4, 2.2, 90.0, 2.3, 1.9, 2.9]})
    with pytest.warns(madgpu.MadgpuWarning, match="axis=0"):
        assert not madgpu.hampel(x, 5).outliers.any()
    with warnings.catch_warnings(action="error"):
        assert np.flatnonzero(madgpu.hampel(x, 5, axis=0).outliers).tolist() == [3]
        assert not madgpu.hampel(x, 5, axis=-1).outliers.any()


@pytest.mark.filterwarnings("ignore:.*not judged")
def test_too_few_values():
    assert np.isnan(madgpu.interval([1.0])).all()
    assert np.isnan(madgpu.interval([])).all()
    for x in [], [1], [1, 1e9], [1, 2, 3, 1e9, nan]:
        assert madgpu.outliers(x).tolist() == [False] * len(x)
        assert_array_equal(madgpu.hampel(x, 9).values, x)
    assert madgpu.interval(SERIES, axis=1, keepdims=True).low.shape == (3, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: madgpu.cutoff(2), "from 3 up"),
        (lambda: madgpu.cutoff(5, "hd", rate=1e-8), "rates from 5e-05.* too many draws"),
        (lambda: madgpu.cutoff(5, rate=0.5), "below 1/3"),
        (lambda: madgpu.cutoff(5, rate=nan), "between 0 and 1"),
        (lambda: madgpu.cutoff(5, per="row"), "'value', 'sample' or 'new'"),
        (lambda: madgpu.cutoff(5, factors="paper"), "distribution=True"),
        (lambda: madgpu.interval(STEPS, confidence=95), "such as 0.95"),
        (lambda: madgpu.interval(STEPS, "hd", confidence=0.9999999), "from 0.5 to 0.999"),
        *(
            (partial(madgpu.hampel, STEPS, each), "whole number of values from 3")
            for each in (1, 2, 5.5)
        ),
        (lambda: madgpu.hampel(SERIES, 5, axis=None), "one axis"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_command(invoke):
    assert invoke("cutoff", 10).stdout.split()[5] == f"{madgpu.cutoff(10):.4f}"
    text = invoke("cutoff", "3..5", "--rate", "5%", "--per", "Sample", "--format", "csv").stdout
    last = list(csv.reader(io.StringIO(text)))[-1]
    assert last == [
        "thd-sqrt",
        "5",
        "sample",
        "0.05",
        repr(madgpu.cutoff(5, "thd-sqrt", rate=0.05, per="sample")),
        "simulated",
    ]
    assert invoke("cutoff", 2).exit_code == invoke("cutoff", 5, "--rate", 2).exit_code == 2
    from_two = invoke("cutoff", "2..4")
    assert from_two.stdout == invoke("cutoff", "3..4").stdout
    assert "n = 2" in from_two.stderr
