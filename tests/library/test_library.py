"""`mad` and `quantile`."""

import math
from decimal import Decimal
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import madgpu
from madgpu import mad, quantile
from madgpu._estimators import parse_estimator
from madgpu._theory.weights import densest_interval

from support.helpers import agrees

NAMES = ["sm", "hd", "thd-sqrt", "thd:0.3"]
every_estimator = pytest.mark.parametrize("name", NAMES)
DATA = np.random.default_rng(0).standard_normal((4, 7, 10))
P = [0, 0.001, 0.1, 0.25, 0.5, 0.9, 1]
samples = st.lists(st.integers(-(10**6), 10**6).map(lambda k: k / 64), min_size=1, max_size=40)


def raw(x, name="sm", **options):
    return mad(x, name, factors=1, **options)


@pytest.mark.parametrize("axis", [None, 0, -1, (0, 2), (2, 1), (0, 1, 2)])
@pytest.mark.parametrize("keepdims", [False, True])
def test_against_scipy_and_numpy(axis, keepdims):
    options = {"axis": axis, "keepdims": keepdims}
    expected = stats.median_abs_deviation(DATA, **options)
    assert_allclose(raw(DATA, **options), expected, rtol=1e-13, strict=True)
    assert_allclose(
        quantile(DATA, P, "sm", **options), np.quantile(DATA, P, **options), atol=1e-14, strict=True
    )


@pytest.mark.parametrize("n", [2, 3, 10, 101, 5000])
def test_harrell_davis_against_scipy(n):
    x = np.random.default_rng(n).lognormal(size=n)
    assert_allclose(quantile(x, P[1:-1]), stats.mstats.hdquantiles(x, P[1:-1]), rtol=1e-11)
    assert_allclose(quantile(x, P, "thd:1"), quantile(x, P))
    median = stats.quantile(x, 0.5, method="harrell-davis")
    assert_allclose(raw(x, "hd"), stats.quantile(abs(x - median), 0.5, method="harrell-davis"))


@pytest.mark.parametrize("p", [0.02, 0.3, 0.5, 0.97])
def test_trimmed_weights_by_brute_force(p):
    n, width = 12, 0.3
    beta, left = stats.beta((n + 1) * p, (n + 1) * (1 - p)), np.linspace(0, 1 - width, 70_001)
    low = left[np.argmax(beta.cdf(left + width) - beta.cdf(left))]
    weights = np.diff(beta.cdf(np.clip(np.arange(n + 1) / n, low, low + width)))
    assert_allclose(
        quantile(DATA.ravel()[:n], p, "thd:0.3"),
        np.sort(DATA.ravel()[:n]) @ weights / weights.sum(),
        atol=1e-4,
    )


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        (0.5, 9, (0, 0.2)),
        (1, 9, (0, 0.2)),
        (9, 1, (0.8, 1)),
        (9, 0, (0.8, 1)),
        (1, 1, (0.4, 0.6)),
        (1 + 1e-12, 9, (0, 0.2)),
        (9, 1 + 1e-12, (0.8, 1)),
    ],
)
def test_border_intervals(a, b, expected):
    assert densest_interval(a, b, 0.2) == pytest.approx(expected, abs=1e-9)


@given(
    samples,
    st.sampled_from(NAMES),
    st.integers(-(10**9), 10**9),
    st.sampled_from([-3.0, 2.0**-40, 1e12]),
    st.randoms(),
)
def test_shift_scale_and_permutation(x, name, shift, scale, random):
    x = np.array(x)
    spread, middle, slack = raw(x, name), quantile(x, [0.2, 0.8], name), 1e-9 * np.ptp(x)
    assert raw(x + shift, name) == spread
    assert_allclose(quantile(x + shift, [0.2, 0.8], name), middle + shift, rtol=1e-14, atol=slack)
    assert_allclose(raw(x * scale, name) / abs(scale), spread, atol=slack)
    assert_allclose(np.sort(quantile(x * scale, [0.2, 0.8], name) / scale), middle, atol=slack)
    random.shuffle(x)
    assert (raw(x, name), *quantile(x, [0.2, 0.8], name)) == (spread, *middle)


@given(samples, st.sampled_from([*NAMES, "thd:1e-17"]), st.floats(0, 1))
def test_a_quantile_lies_within_the_sample(x, name, p):
    assert min(x) <= quantile(x, p, name) <= max(x)
    assert math.fsum(parse_estimator(name).weights(len(x), p).values) == pytest.approx(1)


@every_estimator
@pytest.mark.parametrize("n", [2, 3, 8, 45, 123])
def test_unbiased_on_normal_data(name, n):
    x = np.random.default_rng(n).standard_normal((4 * 10**6 // n, n))
    estimates = mad(x, name, axis=1)
    se = stats.sem(estimates)
    assert agrees(estimates.mean(), se, 1)
    assert not agrees(mad(x, name, axis=1, factors="asymptotic").mean(), se, 1)


def test_infinity_is_a_value():
    assert raw([2, 5, 6, 8, 70, nan, inf], nan_policy="omit") == 3.5
    assert quantile([1, 2, inf], [0.5, 0.75, 1], "sm").tolist() == [2, inf, inf]
    assert (
        raw([1, 2, 3, inf], "hd")
        == raw([-inf, 1])
        == raw([1, inf])
        == raw([-inf, 0, inf], "hd")
        == inf
    )
    assert np.isnan(raw([1, inf, inf]))


@pytest.mark.parametrize(
    ("n", "name"), [(4, "thd-sqrt"), (9, "thd-sqrt"), (10, "thd:0.8"), (20, "thd:0.9"), (25, "sm")]
)
def test_an_infinite_outlier_outside_the_window_changes_nothing(n, name):
    rest = list(range(n - 1))
    for sign in 1, -1:
        assert raw([*rest, sign * inf], name) == pytest.approx(raw([*rest, sign * 1e6], name))
        assert quantile([*rest, sign * inf], 0.5, name) == quantile([*rest, sign * 1e6], 0.5, name)


def test_huge_floats_do_not_overflow():
    assert raw([-1.5e308, 1.5e308]) == 1.5e308
    assert quantile([-1.5e308, 1.5e308], 0.5) == 0
    assert raw(np.float16([-60000, 60000])) == 60000


@pytest.mark.parametrize("name", NAMES[:3])
def test_each_slice_has_its_own_size(name):
    x = np.where(DATA[0] > 0.3, nan, DATA[0].round(3))
    x[0], x[1, 1:], x[1, 0] = nan, nan, 1.0
    kept = [row[~np.isnan(row)] for row in x]
    masked = np.ma.masked_array(np.nan_to_num(x, nan=1e9), np.isnan(x))
    for data, policy in (
        (x, "omit"),
        (masked, "propagate"),
        (pd.DataFrame(x).astype("Float64"), "propagate"),
    ):
        assert_allclose(
            mad(data, name, axis=1, nan_policy=policy), [mad(row, name) for row in kept]
        )
        assert_allclose(
            quantile(data, 0.3, name, axis=1, nan_policy=policy),
            [quantile(row, 0.3, name) for row in kept],
        )


def test_nan_policies():
    assert_array_equal(raw([[1, 2, nan], [1, 2, 4]], axis=1), [nan, 1])
    assert np.isnan(raw(np.ma.masked_array([1, nan, 3, 4], [0, 0, 0, 1])))
    assert raw([1, None, 3], nan_policy="omit") == 1
    with pytest.raises(ValueError, match="contain NaN"):
        mad([1, nan], nan_policy="raise")


BIG = [2**61, 2**61 + 3, 2**61 + 6]


@pytest.mark.parametrize(
    "x",
    [
        BIG,
        -np.array(BIG),
        np.uint64(BIG) * np.uint64(1) + np.uint64(2**63),
        [2**80, 2**80 + 3, 2**80 + 6],
        [*BIG, nan],
        np.ma.masked_equal([*BIG, 0], 0),
        pd.Series([*BIG, None], dtype="Int64"),
        pd.array([*BIG, None], dtype="UInt64"),
        [Decimal(1), Decimal(4), Decimal(7)],
    ],
)
def test_large_integers_keep_their_small_differences(x):
    assert raw(x, nan_policy="omit") == 3
    assert raw(x, "hd", nan_policy="omit") == pytest.approx(raw([0, 3, 6], "hd"))


def test_a_mixed_frame_keeps_its_integers():
    frame = pd.DataFrame(
        {"t": BIG, "x": [0.5, 1.0, 2.0], "k": pd.array([1, None, 5], dtype="Int8")}
    )
    assert raw(frame, axis=0).tolist() == [3, 0.5, 2]


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int64, np.uint64])
def test_integers_never_wrap(dtype):
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    assert raw(np.array([low, high], dtype)) == (high - low) / 2
    assert quantile(np.array([low, high], dtype), [0, 1], "sm").tolist() == [
        float(low),
        float(high),
    ]
    assert raw([True, False]) == 0.5


@every_estimator
def test_degenerate_samples(name):
    empty = np.empty((3, 0, 2))
    assert_array_equal(raw(empty, name, axis=1), np.full((3, 2), nan), strict=True)
    assert quantile(empty, [0.1, 0.9], name, axis=1, keepdims=True).shape == (2, 3, 1, 2)
    assert raw(empty, name, axis=0).shape == (0, 2)
    assert quantile([1, 2], [], name).shape == (0,)
    assert quantile([7.25], P, name).tolist() == [7.25] * len(P)
    assert np.isnan(mad([7.25], name))
    assert raw(np.array(7.25), name) == 0
    for n in 2, 7, 100:
        assert raw(np.full(n, 0.1), name) == 0
        assert quantile(np.full(n, 0.1), P, name).tolist() == [0.1] * len(P)


@pytest.mark.parametrize(
    "x",
    [
        ["1", "2"],
        "12",
        [1j, 2],
        [1, "a", None],
        pd.Series(["1", "2"]),
        pd.Series(["1"], dtype="string"),
        np.array(["2026"], "M8[Y]"),
        {1, 2},
    ],
)
def test_only_real_numbers(x):
    with pytest.raises(TypeError, match="real numbers"):
        mad(x)


@pytest.mark.parametrize(
    "call",
    [
        lambda: mad([[1, 2], [3]]),
        lambda: mad([1], nan_policy="skip"),
        lambda: mad([1], axis=1),
        lambda: mad([1], axis=0.5),
        lambda: mad([], factors="best"),
        lambda: quantile([1], 50),
        lambda: quantile([1], nan),
        lambda: quantile([1], "hd"),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(ValueError, match=r"must be|differ in length|out of bounds|unknown"):
        call()


@pytest.mark.parametrize(
    "x", [DATA[0], np.where(DATA[0] > 1, nan, DATA[0]), (DATA[0] * 9).astype(int)]
)
def test_the_callers_array_is_never_changed(x):
    frozen = x.copy()
    frozen.flags.writeable = False
    for axis in None, 0, 1:
        mad(frozen, "hd", axis=axis, nan_policy="omit")
        quantile(frozen, 0.3, axis=axis)
    assert_array_equal(frozen, x)


def test_a_custom_width_can_take_its_factor_from_a_simulation():
    x = DATA[0, 0]
    results = madgpu.simulate(
        n=10, estimators="thd:0.3", repetitions=5000, device="cpu", engine="array"
    )
    assert (
        mad(x, "THD:.30", factors=results)
        == raw(x, "thd:0.3") * results.estimate(10, "thd:0.3").factor
    )
    with pytest.raises(ValueError, match="--n 9"):
        mad(x[1:], "thd:0.3", factors=results)


def test_a_width_below_rounding_still_has_weights():
    for n, p in product(range(2, 30), np.linspace(0.05, 0.95, 19)):
        assert 0 <= madgpu.quantile(np.arange(n), p, "thd:1e-17") <= n - 1
