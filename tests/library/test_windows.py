"""`rolling`, and the forms of window that it shares with `hampel`."""

import datetime

import astropy.units as u
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

import madgpu

from support.helpers import is_within

X = np.random.default_rng(0).standard_t(2, 60)
SECONDS = np.random.default_rng(1).choice([0, 1, 2, 9], 60).cumsum()
DATES = np.datetime64("2026-03-29T00:59", "s") + SECONDS.astype("m8[s]")  # across a clock change
IN_PARIS = pd.DatetimeIndex(DATES, tz="UTC").tz_convert("Europe/Paris")


@pytest.mark.parametrize(
    ("window", "centred"), [(1, True), (4, True), (7, True), ((5, 0), False), (10**30, True)]
)
def test_counts_cover_what_they_do_in_pandas(window, centred):
    theirs = pd.Series(X).rolling(min(window, 999) if centred else 6, min_periods=1, center=centred)
    assert_allclose(madgpu.rolling(X, window).median, theirs.median(), rtol=1e-14)
    for name in "sm", "thd-sqrt", "sn":
        assert_allclose(
            madgpu.rolling(X, window, name).scale, theirs.apply(madgpu.scale, True, args=(name,))
        )


@pytest.mark.parametrize(
    ("times", "span"),
    [
        (SECONDS, 12),
        (SECONDS.astype("u1"), (6.5, 6)),
        (SECONDS + (2**63 - 1 - SECONDS[-1]), 12),
        ((SECONDS * 0.1).tolist(), 1.2),
        (SECONDS * u.s, 0.2 * u.min),
        (DATES, np.timedelta64(12_000, "ms")),
        (SECONDS.astype("m8[s]"), datetime.timedelta(seconds=12)),
        (IN_PARIS, "12s"),
        (pd.Series(IN_PARIS), pd.Timedelta(12, "s")),
        (list(IN_PARIS.to_pydatetime()), datetime.timedelta(seconds=12)),
        (pl.Series(DATES.astype("M8[ms]")), [datetime.timedelta(seconds=6)] * 2),
    ],
)
def test_a_span_of_time_includes_its_ends(times, span):
    windows = [X[np.abs(SECONDS - each) <= 6] for each in SECONDS]
    median, scale = madgpu.rolling(X, span, times=times)
    assert_allclose(median, [np.median(each) for each in windows], rtol=1e-13)
    assert_allclose(scale, [madgpu.mad(each) for each in windows])


def test_a_pandas_index_serves_as_times():
    span, expected = (
        (pd.Timedelta("9s"), pd.Timedelta(0)),
        madgpu.hampel(X, (9, 0), times=SECONDS, rate=0.1),
    )
    assert expected.outliers.any()
    assert_array_equal(madgpu.hampel(pd.Series(X, IN_PARIS), span, rate=0.1), expected)
    frame = pd.DataFrame({"a": X, "b": X}, DATES)
    assert_array_equal(madgpu.hampel(frame, span, rate=0.1, axis=0).values[:, 1], expected.values)
    assert_array_equal(madgpu.rolling(X, inf, times=SECONDS).median, np.median(X))


@pytest.mark.parametrize(
    ("window", "times", "message"),
    [
        (5, SECONDS[::-1], "fall at place .*sort the data"),
        (5, SECONDS[1:], "one time for each"),
        (5, np.where(np.arange(60) == 7, nan, SECONDS), "place 7 is missing"),
        ("5s", [*DATES[:-1], np.datetime64("NaT", "s")], "place 59 is missing"),
        (5, DATES, "must be a duration"),
        ("5s", SECONDS, "plain number"),
        ("5s", None, "needs `times`"),
        (-1, SECONDS, "positive span"),
        *((each, None, "whole number") for each in (0, 2.5, (3, -1), (1, 2, 3), None)),
    ],
)
def test_refusals(window, times, message):
    with pytest.raises(ValueError, match=message):
        madgpu.rolling(X, window, times=times)


@pytest.mark.parametrize(("name", "window"), [("sm", (10, 0)), ("sm", 4), ("qn", (7, 0))])
def test_a_trailing_or_even_window_keeps_its_rate(name, window):
    x = np.random.default_rng(2).standard_normal(10**6)
    flags = madgpu.hampel(x, window, name, rate=0.01).outliers
    assert is_within(flags.reshape(-1, 1000).mean(axis=1), 0.01, 0.01)
    classic = madgpu.hampel(x[:100_000], window, name, k=2.576).outliers
    assert not is_within(classic.reshape(-1, 1000).mean(axis=1), 0.01, 0.01)


def test_a_trailing_window_never_looks_ahead():
    assert_array_equal(madgpu.rolling(X[:30], (9, 0)), np.array(madgpu.rolling(X, (9, 0)))[:, :30])


def test_durations():
    assert madgpu.rolling(SECONDS.astype("m8[s]"), 3).median[1] == np.timedelta64(SECONDS[1], "s")


def test_a_plain_zero_ends_a_window_of_durations():
    x = np.random.default_rng(0).standard_normal(30)
    series = pd.Series(x, pd.date_range("2026-01-01", periods=30, freq="s"))
    for spans, counts in (("5s", 0), (5, 0)), ((0, np.timedelta64(4, "s")), np.array([0, 4])):
        assert_array_equal(madgpu.rolling(series, spans), madgpu.rolling(x, counts))
    with pytest.raises(ValueError, match="needs `times`"):
        madgpu.rolling(pd.Series(x), "5s")
    with pytest.raises(TypeError, match="to_datetime"):
        madgpu.rolling(x, "5s", times=(text := series.index.astype(str)))
    found = madgpu.rolling(x, "4s", times=pd.to_datetime(text))
    assert_array_equal(found, madgpu.rolling(x, 5))


def test_the_midpoint_of_the_largest_floats_does_not_overflow():
    x = np.array([1.7e308, 1.71e308, 1.0e308, 1.72e308, 1.73e308, 1.74e308])
    assert madgpu.hampel(x, (5, 5), k=3).values[2] == pytest.approx(1.715e308)
