"""The library on CuPy arrays gives what it gives on NumPy's."""

from functools import partial

import cupy
import numpy as np
import pytest

import madgpu
from madgpu._library import slices
from madgpu._sorting import differences

from support import awkward
from support.gpu import assert_as_on_numpy, count_gpus

pytestmark = pytest.mark.gpu
MADS, PAIRWISE = ["sm", "hd", "thd-sqrt"], ["qn", "sn", "shamos"]
every_estimator = pytest.mark.parametrize("name", MADS + PAIRWISE)
RATE = 0.07


def on_samples(name, **options):
    """Return the calls that take whole samples, by name."""
    calls = {
        "scale": partial(madgpu.scale, estimator=name, **options),
        "interval": partial(madgpu.interval, estimator=name, **options),
        "limits": partial(madgpu.limits, estimator=name, rate=RATE, **options),
        "outliers": partial(madgpu.outliers, estimator=name, rate=RATE, **options),
    }
    if name in MADS and not options.pop("resolution", None):
        calls["mad"] = partial(madgpu.mad, estimator=name, **options)
        calls["quantile"] = partial(madgpu.quantile, p=[0.1, 0.5], estimator=name, **options)
    return calls


def on_windows(name, window, **options):
    return {
        "rolling": partial(madgpu.rolling, window=window, estimator=name, **options),
        "hampel": partial(madgpu.hampel, window=window, estimator=name, rate=RATE, **options),
    }


def check(calls, x, label=""):
    for function, call in calls.items():
        assert_as_on_numpy(call, x, f"{function} of {label or x.shape}")


def noise(*shape):
    return np.random.default_rng(shape).standard_t(3, shape)


def gappy(x):
    return np.where(np.abs(x) < 0.02, np.nan, x)


# CuPy has no masks, no objects and only the machine's byte order.
CASES = [
    (label, x if x.dtype.isnative else x.astype(x.dtype.newbyteorder("=")), axis)
    for label, x, axis in awkward.cases()
    if type(x) is np.ndarray and x.dtype.kind != "O"
]


@every_estimator
@pytest.mark.parametrize("kind", dict.fromkeys(x.dtype.name for _, x, _ in CASES))
def test_awkward_arrays(kind, name):
    for label, x, axis in (case for case in CASES if case[1].dtype == kind):
        variants = [{}]
        if label.startswith("NaN"):
            variants.append({"nan_policy": "omit"})
        if label.startswith(("tied", "timestamps")):
            variants.append({"resolution": 1})
        for options in variants:
            options |= {"axis": axis}
            check(on_samples(name, **options) | on_windows(name, (4, 2), **options), x, label)


# Each pair lies on the two sides of a size at which the code changes its route.
SIZES = [47, 48, 49, 128, 129, 200, 201, 511, 512, 1535, 1536]


@every_estimator
def test_long_samples(name):
    for n in SIZES:
        for count in 1, 2:
            check(on_samples(name, axis=1), noise(count, n))
    x = noise(700, 3)
    check(on_samples(name, axis=0, nan_policy="omit"), gappy(x))
    check(on_samples(name, axis=0, resolution=0.5), np.round(2 * x) / 2)
    for awkward_values in x.round(), np.where(x > 3, np.inf, x), (99 * x).astype(int) + 2**62:
        check(on_samples(name, axis=0), awkward_values)


@every_estimator
def test_many_samples(name):
    for count in 511, 600:
        check(on_samples(name, axis=0, nan_policy="omit"), gappy(noise(9, count)))
    check(on_samples(name, axis=(0, 2)), noise(4, 5, 15))


@every_estimator
def test_wide_windows(name):
    x = noise(2, 75)
    for window in 47, 49:
        check(on_windows(name, window), x)
    check(on_windows(name, 205, nan_policy="omit"), gappy(noise(230)))
    times = np.cumsum(np.random.default_rng(0).integers(0, 4, 75))
    check(on_windows(name, 90, times=times, resolution=0.5), np.round(2 * x) / 2)


@pytest.mark.parametrize("name", ["sm", "qn"])
def test_data_that_take_several_pieces(name, monkeypatch):
    monkeypatch.setattr(slices, "PIECE_VALUES", 200)
    monkeypatch.setattr(slices, "GPU_PIECE_VALUES", 400)
    monkeypatch.setattr(differences, "GPU_LISTED_VALUES", 400)
    check(on_samples(name, axis=1, nan_policy="omit"), gappy(noise(90, 11)))
    check(on_windows(name, 7, nan_policy="omit"), gappy(noise(2, 300)))


def test_the_other_options():
    x = noise(3, 60)
    for options in {"k": 3}, {"side": "low"}, {"per": "sample"}, {"k": 2, "factors": "asymptotic"}:
        assert_as_on_numpy(partial(madgpu.outliers, axis=1, **options), x)
        assert_as_on_numpy(partial(madgpu.limits, axis=1, keepdims=True, **options), x)
    assert_as_on_numpy(partial(madgpu.mad, estimator="thd:0.3", axis=1), x)
    with pytest.raises(ValueError, match="contain NaN"):
        madgpu.mad(cupy.asarray([1, np.nan]), nan_policy="raise")


def test_results_stay_on_the_device_of_the_data():
    x, last = noise(3, 60), count_gpus() - 1
    with cupy.cuda.Device(last):
        there = cupy.asarray(x)
    for call in (on_samples("sm", axis=1) | on_windows("qn", 9)).values():
        found, expected = call(there), call(x)
        first = found[0] if isinstance(found, tuple) else found
        assert (first.device.id, cupy.cuda.Device().id) == (last, 0)
        np.testing.assert_allclose(first.get(), expected[0] if first is not found else expected)


def test_arguments_may_be_on_the_device_too():
    xarray = pytest.importorskip("xarray")
    x, sizes, times = noise(30), np.array([5, 10]), np.arange(30) * 2
    there = cupy.asarray(x)
    for function in madgpu.factor, madgpu.cutoff:
        assert function(cupy.asarray(sizes)).tolist() == function(sizes).tolist()
        assert function(cupy.asarray(7)) == function(7)
        assert function(list(cupy.asarray(sizes))).tolist() == function(sizes).tolist()
    for p in cupy.asarray([0.25, 0.5]), tuple(cupy.asarray([0.25, 0.5])):
        np.testing.assert_allclose(madgpu.quantile(there, p).get(), madgpu.quantile(x, [0.25, 0.5]))
    expected = madgpu.rolling(x, 5).scale
    for given in cupy.asarray(times), xarray.DataArray(cupy.asarray(times)):
        np.testing.assert_allclose(madgpu.rolling(there, 8, times=given).scale.get(), expected)
    for window in cupy.asarray(5), cupy.asarray([2, 2]), tuple(cupy.asarray([2, 2])):
        np.testing.assert_allclose(madgpu.rolling(there, window).scale.get(), expected)
    assert madgpu.mad(xarray.DataArray(there)).get() == madgpu.mad(x)
    levels = {"rate": 0.05, "resolution": 0.125}
    for options in levels, {"k": 2.0}, {"k": 2.0, "factors": 1.5}:
        on_device = {name: cupy.asarray(value) for name, value in options.items()}
        found, expected = madgpu.limits(there, **on_device), madgpu.limits(x, **options)
        assert found.high.get() == pytest.approx(expected.high)


def test_float32_subnormals_count_as_zero():
    x = np.float32([1, 2, 4, 8, 9]) * np.float32(1e-40)
    assert madgpu.mad(cupy.asarray(x)).get() == 0 < madgpu.mad(x)
    assert madgpu.mad(cupy.asarray(x.astype(float))).get() == madgpu.mad(x)


def test_one_long_sample_takes_the_radix_sort(monkeypatch):
    shapes, sort = [], cupy.cuda.thrust.sort
    monkeypatch.setattr(
        cupy.cuda.thrust, "sort", lambda *given: shapes.append(given[3]) or sort(*given)
    )
    x = cupy.asarray(noise(2, 4097))
    madgpu.quantile(x[:1], 0.3, axis=1)
    madgpu.quantile(x, 0.3, axis=1)
    assert shapes == [(4097,), (2, 4097)]


def test_combining_a_stack():
    x = noise(5, 20, 30)
    for options in {}, {"noise": np.ones((20, 30)), "resolution": 0.01}:
        assert_as_on_numpy(partial(madgpu.combine, **options), x)
        assert_as_on_numpy(partial(madgpu.combine, nan_policy="omit", **options), gappy(x))
    assert_as_on_numpy(partial(madgpu.combine, axis=2), (99 * noise(15, 20, 4) + 9999).astype("u2"))
    assert_as_on_numpy(partial(madgpu.combine, noise=0.5), noise(7))
