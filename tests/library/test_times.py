"""Windows by time, with the kinds of time that people have."""

import re
import subprocess
import sys

import astropy.units as u
import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.time import Time, TimeDelta
from numpy.testing import assert_array_equal

import madgpu

pytestmark = pytest.mark.filterwarnings("error::madgpu.MadgpuWarning")
X = np.random.default_rng(0).standard_normal(40)
DAYS = pd.date_range("2026-02-10", periods=40, freq="D")
ZONED = DAYS.tz_localize("UTC").tz_convert("America/New_York")
IN_360 = cftime.num2date(np.arange(40), "days since 2026-02-10", "360_day")
EXPECTED = np.array(madgpu.rolling(X, 5))


@pytest.mark.parametrize(
    "times",
    [
        xr.DataArray(X, {"t": ZONED}).t,
        xr.DataArray(X, {"t": DAYS}).t,
        xr.DataArray(X, {"t": IN_360}).t,
        xr.DataArray(X, {"t": DAYS.to_period()}).t,
        DAYS.to_period(),
        pd.Series(DAYS.to_period()),
        list(DAYS.to_period()),
        Time(DAYS.to_numpy()),
        Time(61081 + np.arange(40), format="mjd"),
        TimeDelta(np.arange(40) * u.day),
        IN_360,
        list(IN_360),
    ],
)
def test_kinds_of_times(times):
    assert_array_equal(madgpu.rolling(X, "4D", times=times), EXPECTED)


@pytest.mark.parametrize(
    "window",
    [
        *("4D", "4d", " 96 h", "3d23h60min", "4.0 days", "P4D", ("2D", "2880m")),
        *(4 * DAYS.freq, pd.offsets.Hour(96), pd.DateOffset(days=4)),
        *(4 * u.day, TimeDelta(4 * u.day)),
    ],
)
def test_kinds_of_spans(window):
    assert_array_equal(madgpu.rolling(X, window, times=DAYS), EXPECTED)


@pytest.mark.parametrize("index", [DAYS, ZONED, DAYS.to_period(), DAYS - DAYS[0], IN_360])
def test_the_labels_of_the_axis_given_serve_as_times(index):
    assert_array_equal(madgpu.rolling(pd.Series(X, index), "4D"), EXPECTED)
    square = pd.DataFrame([X] * 40, pd.date_range("2026", periods=40, freq="h"), index)
    for x, axis in (square, 1), (square, -1), (xr.DataArray(square), 1):
        assert_array_equal(np.array(madgpu.rolling(x, "4D", axis=axis))[:, 7], EXPECTED)
    assert_array_equal(madgpu.rolling(square.T, "4D", axis=0).scale[:, 7], EXPECTED[1])


def test_an_axis_without_times_is_refused_with_the_remedy():
    frame = pd.DataFrame({"a": X, "b": X}, DAYS)
    with pytest.raises(ValueError, match=r"axis 1 has no labels .* the `axis` along which"):
        madgpu.rolling(frame, "4D", axis=1)
    assert_array_equal(madgpu.rolling(frame, "4D", axis=0).scale[:, 0], EXPECTED[1])


@pytest.mark.parametrize("order", [1, -1])
def test_the_remedy_for_a_multiindex_works(order):
    x = pd.Series(X, pd.MultiIndex.from_arrays([["a"] * 40, DAYS][::order]))
    for times in None, x.index:
        with pytest.raises(ValueError, match="MultiIndex") as error:
            madgpu.rolling(x, "4D", times=times)
        times = eval(re.search(r"times=(\S+),", str(error.value))[1], {"x": x})
        assert_array_equal(madgpu.rolling(x, "4D", times=times), EXPECTED)


@pytest.mark.parametrize("before", ["", "sys.modules['pandas'] = None"])
def test_a_span_as_text_needs_no_pandas(before):
    code = f"""
import sys, numpy as np, madgpu; {before}
found = madgpu.rolling(np.arange(9.0), "4h", times=np.arange(9).astype("M8[h]"))
assert found.median[0] == 1 and not sys.modules.get("pandas")
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "window",
    [
        *("1mo", "1M", "3 months", "1y", "1Q", "1y2d", ("1mo", 0)),
        *(np.timedelta64(4, "M"), np.timedelta64(1, "Y")),
        *(pd.offsets.MonthEnd(), pd.DateOffset(years=1), pd.offsets.BDay(2)),
    ],
)
def test_months_are_refused_with_what_to_pass(window):
    with pytest.raises(ValueError, match="varies in length") as error:
        madgpu.rolling(X, window, times=DAYS)
    instead = re.search("such as '(.*?)'", str(error.value))[1]
    assert_array_equal(madgpu.rolling(X, instead, times=DAYS), madgpu.rolling(X, 31))


@pytest.mark.parametrize(
    ("times", "span"),
    [
        (np.float32(1e7 + np.arange(40)), 4),
        (np.float32(1e7 + np.arange(40)), 5.9),
        (np.float32(4e6 + np.arange(40) / 4), 1),
        (np.float32(np.arange(40) / 10), 0.4),
        (1e16 + 2 * np.arange(40), 8),
        (np.float16(1000 + np.arange(40)), 4),
    ],
)
def test_float_times_reach_no_further_than_the_span(times, span):
    assert_array_equal(madgpu.rolling(X, span, times=times), EXPECTED)


def test_a_day_is_24_hours_across_a_change_of_clocks():
    local = pd.date_range("2026-03-06", periods=5, freq="D", tz="America/New_York")
    medians = madgpu.rolling(np.arange(5), ("23h", 0), times=local).median
    assert medians.tolist() == [0, 1, 2, 2.5, 4]


SPIKED = np.where(np.arange(40) == 20, 1e6, X)


@pytest.mark.parametrize("name", ["sm", "hd"])
@pytest.mark.parametrize(
    ("x", "window", "options"),
    [
        (pd.Series(SPIKED, DAYS), "1D", {}),
        (SPIKED, 11, {"times": 60 * np.arange(40)}),
        (SPIKED, 0.15, {"times": np.arange(40) / 10, "k": 5}),
        (np.where(np.arange(40) % 2, np.nan, SPIKED), 3, {"nan_policy": "omit"}),
    ],
)
def test_windows_that_are_too_short_get_a_warning_and_a_wider_one(x, window, options, name):
    with pytest.warns(madgpu.MadgpuWarning, match="fewer than three values") as caught:
        assert not madgpu.hampel(x, window, name, **options).outliers.any()
    [message] = [str(each.message) for each in caught]
    wider = eval(message.partition("window=")[2])
    assert np.flatnonzero(madgpu.hampel(x, wider, name, **options).outliers).tolist() == [20]


def test_a_few_short_windows_get_no_warning():
    assert madgpu.hampel(SPIKED, 4, times=np.r_[0:30, 100:1100:100]).outliers[20]


@pytest.mark.parametrize("first", [np.uint64(0), np.int64(-(2**63)), np.int64(2**63 - 40)])
def test_integer_times_do_not_wrap_at_the_ends_of_their_type(first):
    times = first + np.arange(40, dtype=first.dtype)
    assert_array_equal(madgpu.rolling(X, 4, times=times), EXPECTED)


def test_a_span_that_rounding_left_just_short_reaches_a_whole_time():
    found = madgpu.rolling(X, (0.29 * 100, 0), times=np.arange(40))
    assert_array_equal(found, madgpu.rolling(X, (29, 0)))
