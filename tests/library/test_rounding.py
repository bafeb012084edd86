"""`resolution`, and the warnings of a rule whose promise the data void."""

import warnings
from functools import partial

import astropy.units as u
import numpy as np
import polars as pl
import pytest
from numpy import inf, nan
from numpy.testing import assert_array_equal
from scipy.special import ndtri

import madgpu

from support.helpers import is_within

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NAMES = ["sm", "hd", "thd-sqrt"]
every_estimator = pytest.mark.parametrize("name", NAMES)
RULES = madgpu.interval, madgpu.limits, madgpu.outliers, partial(madgpu.hampel, window=11)


def readings(shape, step, offset=0.3, dtype=float, sigma=1.0):
    """Of a normal whose mean lies `offset` steps from a reading. The step is in σ."""
    normal = np.random.default_rng(shape).standard_normal(shape)
    return (20 + np.round(normal / step + offset) * step * sigma).astype(dtype)


@every_estimator
@pytest.mark.parametrize(("n", "bias"), [(5, 0.06), (20, 0.03), (1000, 0.03)])
def test_estimates_and_intervals_stay_true(name, n, bias):
    """scripts/check_rounding.py is the long version. The step is always 0.1."""
    for step, offset, dtype in (0.5, 0, "f4"), (1, 0, "f8"), (1, 0.25, "f4"), (1, 0.5, "f8"):
        sigma = 0.1 / step
        x = readings((200_000 // n, n), step, offset, dtype, sigma)
        assert is_within(madgpu.mad(x, name, axis=1, resolution=0.1) / sigma, 1 - bias, 1 + bias)
        low, high = madgpu.interval(x, name, axis=1, resolution=0.1)
        assert is_within((low < sigma) & (sigma < high), 0.93, 1)
    assert not is_within(madgpu.mad(readings((200, 1000), 1, 0), name, axis=1), 1 - bias, 1 + bias)


@every_estimator
@pytest.mark.parametrize("n", [5, 11, 1000])
def test_no_step_raises_the_rate(name, n):
    for step, offset in (0.25, 0), (1, 0.5), (1.8, 0), (1.8, 0.25), (4, 0.4):
        x = readings((200_000 // n, n), step, offset)
        flags = madgpu.outliers(x, name, rate=0.01, axis=1, resolution=step)
        assert is_within(flags.mean(axis=1), 0, 0.011)
    with pytest.warns(madgpu.MadgpuWarning, match="resolution"):
        flags = madgpu.outliers(x, name, rate=0.01, axis=1)
    assert not is_within(flags.mean(axis=1), 0, 0.011)


@every_estimator
def test_a_flicker_is_no_outlier_but_a_glitch_is(name):
    x = np.array([20.0] * 70 + [19.0, 21.0] * 15)
    for rule in RULES:
        with pytest.warns(madgpu.MadgpuWarning, match="`resolution`"):
            rule(x, estimator=name)
    assert not madgpu.outliers(x, name, resolution=1).any()
    line = np.full(300, 20.1)
    line[::17], line[150] = 20.2, 27.3
    assert np.flatnonzero(madgpu.outliers(line, name, resolution=0.1)).tolist() == [150]
    values, flags = madgpu.hampel(line, 21, name, resolution=0.1)
    assert (np.flatnonzero(flags).tolist(), values[150]) == ([150], 20.1)


def fine_for(rule, n):
    """The narrower an interval, the finer the steps that matter to it."""
    return min(0.05, 0.25 / n**0.5) if rule is madgpu.interval else 0.05


@every_estimator
@pytest.mark.parametrize("shape", [(200,), (100_000,), (40, 5), (20, 10), (2, 100)])
def test_coarse_steps_warn_once_and_fine_ones_never(name, shape):
    for rule in RULES:
        call = partial(rule, estimator=name, axis=-1)
        for step in 0.5, 1, 3:
            with pytest.warns(madgpu.MadgpuWarning, match="`resolution`") as caught:
                call(readings(shape, step))
            assert [each.filename for each in caught] == [__file__]
        call(readings(shape, 0.5), resolution=0.5)
        call(readings(shape, fine_for(rule, shape[-1])))
        call(readings(shape, 1e-12))
    madgpu.mad(readings(shape, 3), name)


@pytest.mark.parametrize("step", [2, 4])
def test_an_interval_says_when_the_steps_hide_sigma(step):
    with pytest.warns(madgpu.MadgpuWarning, match="too coarse"):
        low, high = madgpu.interval(readings((5000,), step), resolution=step)
    assert low == 0 < 1 < high


def test_a_step_in_the_datas_own_terms():
    x = np.round(readings((500,), 1))
    expected = madgpu.mad(x, resolution=1)
    assert expected == pytest.approx(1, abs=0.15)
    assert madgpu.mad(x.astype(int) + 2**62, resolution=1) == pytest.approx(expected)
    assert madgpu.mad(x * u.km, resolution=1000 * u.m) == pytest.approx(expected)
    assert madgpu.mad(x, factors=1, resolution=1) * 1.4826 == pytest.approx(expected, rel=0.01)
    offsets = np.arange(500) * 0.7  # leaves equal readings a few bits apart
    assert madgpu.mad(x / 10 + offsets - offsets, resolution=0.1) == pytest.approx(expected / 10)
    seconds = madgpu.mad(x.astype("m8[s]"), resolution=np.timedelta64(1000, "ms"))
    assert seconds / np.timedelta64(1, "s") == pytest.approx(expected)


@pytest.mark.parametrize(
    "step", [0, -1, nan, inf, "0.1", True, [1, 2], np.timedelta64(1, "s"), u.m * 1]
)
def test_what_is_no_step(step):
    with pytest.raises(ValueError, match="resolution"):
        madgpu.mad([1.0, 2.0, 3.0], resolution=step)


SPIKED = [2.1, 2.4, 2.2, 9000.0, 2.3, 1.9, 2.9, 2.0, 2.6, 2.5, 1.8]


@pytest.mark.parametrize(
    "rule", [madgpu.outliers, lambda *a, **k: madgpu.hampel(a[0], 23, *a[1:], **k)[1]]
)
def test_values_that_were_not_judged_are_told_of(rule):
    for x in [*SPIKED, nan], [*SPIKED, None], pl.Series([*SPIKED, None]):
        with pytest.warns(madgpu.MadgpuWarning, match="not judged.*nan_policy='omit'") as caught:
            assert not rule(x).any()
        assert len(caught) == 1
        assert np.flatnonzero(rule(x, nan_policy="omit")).tolist() == [3]
    x = np.array([*SPIKED, inf])
    with pytest.warns(madgpu.MadgpuWarning, match="not judged.*replace infinities by NaN.*'sm'"):
        assert not rule(x, "hd").any()
    assert np.flatnonzero(rule(np.where(x == inf, nan, x), "hd", nan_policy="omit")).tolist() == [3]
    assert np.flatnonzero(rule(x)).tolist() == [3, 11]
    assert rule(np.ma.masked_invalid(x), "hd")[3]


@pytest.mark.parametrize("columns", [1, 3])
def test_hampel_warns_that_its_default_axis_crosses_columns(columns):
    x = np.repeat(np.array([*SPIKED, *SPIKED[4:]])[:, None], columns, axis=1) + np.arange(columns)
    with pytest.warns(madgpu.MadgpuWarning, match="axis=0"):
        assert not madgpu.hampel(x, 7).outliers.any()
    with warnings.catch_warnings(action="error"):
        assert madgpu.hampel(x, 7, axis=0).outliers[3].all()
        assert_array_equal(madgpu.hampel(x.T, 7).outliers[:, 3], True)


@pytest.mark.parametrize("name", [*NAMES, "qn", "sn", "shamos"])
def test_a_huge_samples_interval_outlasts_the_rounding(name):
    """This sample has no noise, and the confidence leaves next to no room for any."""
    ideal = ndtri((np.arange(4000) + 0.5) / 4000)
    for step in 0.5, 0.85, 1, 1.15, 1.3:
        x = np.round(ideal / step + np.array([[0], [0.25], [0.5]])) * step
        low, high = madgpu.interval(x, name, confidence=0.5, axis=1, resolution=step)
        assert ((low < 1) & (high > 1)).all()


@pytest.mark.parametrize("n", [5, 10, 200, 3000])
def test_many_samples_of_which_only_some_are_probed(n):
    for rule in madgpu.interval, madgpu.outliers:
        with pytest.warns(madgpu.MadgpuWarning, match="`resolution`"):
            rule(readings((300_000 // n, n), 0.5), axis=1)
        rule(readings((300_000 // n, n), fine_for(rule, n)), axis=1)
