"""`limits`, `k` and `side`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import madgpu

from support.helpers import is_within

X = np.random.default_rng(0).standard_t(2, (40, 25))


@pytest.mark.parametrize("name", ["sm", "hd"])
@pytest.mark.parametrize("n", [4, 30])
@pytest.mark.parametrize("side", ["low", "high"])
def test_one_side_keeps_its_own_rate(name, n, side):
    x = np.random.default_rng(n).standard_normal((10**6 // n, n))
    flags = madgpu.outliers(x, name, rate=0.01, side=side, axis=1)
    assert is_within(flags.mean(axis=1), 0.0097, 0.0103)
    assert not (flags & ((x > np.median(x, axis=1)[:, None]) == (side == "low"))).any()
    halved = flags & madgpu.outliers(x, name, rate=0.01, axis=1)
    assert not is_within(halved.mean(axis=1), 0.0097, 0.0103)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"side": "low"},
        {"k": 2, "side": "high"},
        {"rate": 0.3, "per": "sample"},
        {"resolution": 0.1},
    ],
)
@pytest.mark.parametrize("name", ["sm", "thd-sqrt"])
def test_limits_are_what_outliers_applies(name, options):
    x = X.round(1) if "resolution" in options else X
    low, median, high = madgpu.limits(x, name, axis=1, keepdims=True, **options)
    flags = madgpu.outliers(x, name, axis=1, **options)
    assert flags.any()
    assert_array_equal(flags, (x < low) | (x > high))
    assert_allclose(median[:, 0], madgpu.quantile(x, 0.5, name, axis=1), atol=0.05)
    assert (low == -np.inf).all() == (options.get("side") == "high")
    assert (high == np.inf).all() == (options.get("side") == "low")


def test_the_classic_rule():
    def classic(x):
        distances = np.abs(x - np.median(x, axis=-1, keepdims=True))
        return distances > 3 * 1.482602218505602 * np.median(distances, axis=-1, keepdims=True)

    options = {"k": 3, "factors": "asymptotic"}
    assert_array_equal(madgpu.outliers(X, axis=1, **options), classic(X))
    windows = np.lib.stride_tricks.sliding_window_view(X.ravel(), 7)
    assert_array_equal(madgpu.hampel(X.ravel(), 7, **options)[1][3:-3], classic(windows)[:, 3])
    assert madgpu.limits(X, k=3).high == pytest.approx(np.median(X) + 3 * madgpu.mad(X))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 3, "rate": 0.0027}, "give k, or rate"),
        ({"k": 3, "per": "sample"}, "give k, or rate"),
        *(({"k": k}, "positive number") for k in (0, -3, np.nan, "3", True)),
        ({"side": "upper"}, "'both', 'low' or 'high'"),
        ({"side": "low", "rate": 0.2}, "below 1/6"),
    ],
)
def test_refusals(options, message):
    for function in madgpu.limits, madgpu.outliers:
        with pytest.raises(ValueError, match=message):
            function(X, **options)


def test_the_command_takes_a_side(invoke):
    expected = madgpu.cutoff(10, rate=0.02)
    assert madgpu.cutoff(10, rate=0.01, side="high") == expected
    assert f"{expected:.4f}" in invoke("cutoff", 10, "--rate", 0.01, "--side", "High").stdout
