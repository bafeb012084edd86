"""Combining a stack: its rate, its error map, and the data that it takes."""

import math
import warnings
from functools import partial
from itertools import product

import astropy.units as u
import numpy as np
import pint
import pytest
from astropy.nddata import CCDData
from numpy.testing import assert_allclose, assert_array_equal
from synthetic_frames import frames

import madgpu
from madgpu._library import slices
from madgpu._theory.clipping import known_cutoff

from support.helpers import agrees
from support.native import by_numpy

pytestmark = pytest.mark.filterwarnings("error")
RATE = 0.0027
pooled_or_known = pytest.mark.parametrize("is_known", [False, True])


def holds_the_rate(flags, least=0.85, most=1.15, rate=RATE):
    """Pixels are independent. A few flags say little of their own scatter, so it has a floor."""
    shares = flags.mean(axis=0)
    se = max(shares.std() / math.sqrt(shares.size), math.sqrt(rate * (1 - rate) / flags.size))
    return agrees(shares.mean(), se, np.clip(shares.mean(), least * rate, most * rate))


@pytest.mark.parametrize("rate", [0.3, 0.01])
@pytest.mark.parametrize("n", [3, 4, 5, 10, 51])
def test_the_cutoff_has_its_rate(n, rate):
    x = np.random.default_rng(n).standard_normal((n, 1_500_000 // n))
    distances = np.abs(x - np.median(x, axis=0))
    assert holds_the_rate(distances > known_cutoff(n, rate), 1, 1, rate)
    assert not holds_the_rate(distances > 1.02 * known_cutoff(n, rate), 1, 1, rate)


def test_the_cutoff_at_the_extremes():
    assert (
        known_cutoff(10**7, RATE)
        == pytest.approx(known_cutoff(10**7 + 1, RATE))
        == pytest.approx(3, abs=1e-4)
    )
    # So far out, one of three values lies √(3/2) of its usual distance from the others' mean.
    assert known_cutoff(3, 1e-300) == pytest.approx(37.07 * math.sqrt(1.5), rel=0.01)


@pooled_or_known
@pytest.mark.parametrize("n", [3, 4, 5, 10, 50])
def test_clean_frames_keep_the_rate_at_each_brightness_and_the_error_is_true(n, is_known):
    x, truth, sigma, _ = frames(n, 500 if n < 10 else 250, seed=n)
    noise = sigma if is_known else None
    mean, error, count, flags = madgpu.combine(x, noise=noise)
    assert_array_equal(count, n - flags.sum(axis=0))
    for low, high in (0, 450), (450, 800), (800, 2000), (2000, 6000), (6000, np.inf):
        assert holds_the_rate(flags[:, (low <= truth) & (truth < high)]), low
    assert np.std((mean - truth) / error) == pytest.approx(1, abs=0.01)
    assert np.std(((mean - truth) / error)[truth > 2000]) == pytest.approx(1, abs=0.05)

    for step in 10, 40:
        rounded = madgpu.combine(np.round(x / step) * step, noise=noise, resolution=step)
        assert holds_the_rate(rounded.outliers, 0, 1)
        assert np.std((rounded.mean - truth) / rounded.error) == pytest.approx(1, abs=0.03)


def test_one_sigma_for_all_levels_fails_on_the_stars():
    x, truth, sigma, _ = frames(5, 250)
    assert madgpu.combine(x, noise=np.median(sigma)).outliers[:, truth > 2000].mean() > 50 * RATE


@pytest.mark.parametrize("n", [3, 4, 9])
def test_another_rate_on_a_flat_field(n):
    x = np.random.default_rng(n).standard_normal((n, 100_000))
    mean, error, count, flags = madgpu.combine(x, rate=0.05)
    assert holds_the_rate(flags, rate=0.05)
    assert np.std((mean / error)[count > 0]) == pytest.approx(1, abs=0.03)


@pooled_or_known
@pytest.mark.parametrize("n", [3, 4, 5, 10, 50])
def test_hits_are_caught_and_the_mean_is_nearly_ideal(n, is_known):
    x, truth, sigma, hits = frames(n, 250, 0.02, seed=n)
    mean, _, _, flags = madgpu.combine(x, noise=sigma if is_known else None)
    mostly_good = 2 * hits.sum(axis=0) < n
    assert flags[hits & mostly_good].mean() > 0.97
    ideal = np.ma.masked_array(x, hits).mean(axis=0)
    ours, best = (np.sqrt(np.mean((each - truth)[mostly_good] ** 2)) for each in (mean, ideal))
    assert ours < 1.05 * best


def by_hand(x, sigma, step):
    """Combine frames with NaN for gaps, as the manual says."""
    sizes, sigma = (x == x).sum(axis=0), np.sqrt(sigma**2 + step**2 / 12)
    k = np.vectorize(lambda n: known_cutoff(int(n), RATE) if n > 2 else np.inf)(sizes)
    with warnings.catch_warnings(action="ignore"):
        flags = np.abs(x - (median := np.nanmedian(x, axis=0))) > k * sigma + step / 2
        mean = np.nanmean(np.where(flags, np.nan, x), axis=0)
    return np.where(np.isnan(mean), median, mean), sizes - flags.sum(axis=0), flags


@pytest.mark.parametrize("dtype", ["u2", ">i4", "f4", "f8", "O"])
def test_masks_maps_and_layouts_give_what_brute_force_does(every_build, monkeypatch, dtype):
    monkeypatch.setattr(slices, "PIECE_VALUES", 3000)
    x, _, sigma, _ = frames(6, 40, 0.1)
    rng = np.random.default_rng(0)
    x, mask, step = (
        x.round().clip(0, 60_000),
        rng.random(x.shape) < 0.3,
        rng.uniform(1, 2, (40, 40)),
    )
    expected = by_hand(np.where(mask, np.nan, x), sigma, step)
    data = np.ma.masked_array(x.astype(dtype), mask)
    for axis in 0, 1, 2:
        moved = np.moveaxis(data, 0, axis).copy()
        call = partial(
            madgpu.combine, moved, axis=axis, noise=sigma, resolution=step, workers=1 + axis
        )
        for mean, error, count, flags in call(), by_numpy(call):
            assert_allclose(mean, expected[0], rtol=1e-13)
            assert_array_equal(count, expected[1])
            assert_array_equal(np.moveaxis(flags, axis, 0), expected[2])
            assert_array_equal(np.isnan(error), mask.all(axis=0))


def test_containers_give_the_same(tmp_path):
    x = frames(5, 60, 0.02).values.round().astype(np.uint16)
    expected = madgpu.combine(x)
    np.save(tmp_path / "stack.npy", x)
    for given in (
        np.load(tmp_path / "stack.npy", mmap_mode="r"),
        [CCDData(each, unit="adu") for each in x],
    ):
        for found, wanted in zip(madgpu.combine(given, workers=2), expected, strict=True):
            assert_array_equal(found, wanted, strict=True)
    assert_allclose(madgpu.combine(x[None].T, axis=(3, 2)).mean.T, expected.mean, rtol=1e-3)
    in_metres = madgpu.combine(x * u.m, noise=np.full((60, 60), 9000) * u.cm)
    assert_allclose(in_metres.error, madgpu.combine(x, noise=90).error)


def test_small_samples():
    mean, error, count, flags = madgpu.combine([0, 1, 100, 101], noise=1)
    assert (mean, error, count, flags.all()) == (50.5, 50, 0, True)
    assert madgpu.combine([1, 99], noise=2)[:3] == (50, 2 / math.sqrt(2), 2)
    assert madgpu.combine([1, np.inf, 2, 3], noise=1).mean == 2
    for spoilt in [1, np.nan, 3], [1, np.inf], [1, 2, np.inf, np.inf]:
        mean, error, count, flags = madgpu.combine(spoilt, noise=1)
        assert np.isnan([mean, error]).all() and not count and not flags.any()
    assert madgpu.combine([1, np.nan, 3], noise=1, nan_policy="omit").mean == 2
    assert madgpu.combine(np.zeros((0, 3)), noise=1).count.tolist() == [0, 0, 0]
    second = np.timedelta64(1, "s")
    assert madgpu.combine(np.array([4, 5, 6, 99]) * second, noise=second).mean == 5 * second


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "takes 200 pixels .* have 12: pass the σ of one value as `noise`"),
        *(
            ({"noise": each}, "finite number from 0 up")
            for each in (-1, np.inf, "x", np.full((3, 4), np.nan))
        ),
        ({"noise": np.ones(4)}, r"frame's shape \(3, 4\), not in the shape \(4,\)"),
        ({"noise": 1, "resolution": -np.ones((3, 4))}, "resolution must be a finite number"),
        ({"noise": np.eye(3, 4) - 0.5}, r"is not at \[0, 1\]: .* mask them"),
        ({"noise": 1e-201}, "cannot be squared"),
        ({"noise": 1, "axis": ()}, "nothing to combine"),
        ({"noise": 1, "rate": 0.5}, "use one below 1/3"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(madgpu.MadgpuError, match=message):
        madgpu.combine(np.random.default_rng(0).random((5, 3, 4)), **options)


@pytest.mark.parametrize("sigma", [0.6, 2, 6])
def test_rounded_frames_get_a_warning_whose_remedy_works(sigma):
    rng = np.random.default_rng(0)
    truth = rng.uniform(100, 110, 50_000)
    x = np.round(truth + sigma * rng.standard_normal((5, len(truth))))
    with pytest.warns(madgpu.MadgpuWarning, match="pass resolution=1$"):
        madgpu.combine(x)
    flat = rng.uniform(0.8, 1.2, len(truth))
    with pytest.warns(madgpu.MadgpuWarning, match="each pixel's step as `resolution`"):
        madgpu.combine(x / flat)
    mean, error, _, flags = madgpu.combine(x, resolution=1)
    assert holds_the_rate(flags, 0, 1) and np.std((mean - truth) / error) == pytest.approx(
        1, abs=0.03
    )
    assert holds_the_rate(madgpu.combine(x / flat, resolution=1 / flat).outliers, 0, 1.15)


def test_constant_frames():
    with pytest.warns(madgpu.MadgpuWarning, match="frames 0 and 1 are equal"):
        mean, error, _, flags = madgpu.combine(np.full((5, 30, 30), 7))
    assert (mean == 7).all() and not error.any() and not flags.any()


def test_a_noise_far_below_the_step():
    rng = np.random.default_rng(0)
    truth = rng.uniform(100, 110, 5000)
    x = np.round(truth + 0.1 * rng.standard_normal((20, len(truth))))
    with pytest.warns(madgpu.MadgpuWarning, match="do not average out"):
        mean, error, _, _ = madgpu.combine(x, resolution=1)
    assert np.std((mean - truth) / np.hypot(error, 12**-0.5)) < 1 < np.std((mean - truth) / error)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda x: x[[0, 1, 2, 3, 0]], {}, "frames 0 and 4 are equal"),
        (lambda x: x[[0, 0, 1]].round(), {"resolution": 1}, "frames 0 and 1 are equal"),
        (lambda x: x[:3] + np.array([0, 25, 0])[:, None], {}, "frame 1 lies above"),
        (lambda x: x - np.array([0, 0, 0, 0, 5])[:, None], {}, "frame 4 lies below"),
        (lambda x: (x / 5).round() * 16, {"resolution": 1}, "pass resolution=16$"),
        (lambda x: (x - 100) * (np.arange(5000) > 1500), {}, "1,501 pixels stay at 0"),
        (lambda x: x.astype(int) + 2**60, {"noise": 5}, "subtract one frame from all"),
    ],
)
def test_faults_are_named(spoil, options, message):
    with pytest.warns(madgpu.MadgpuWarning, match=message):
        madgpu.combine(spoil(np.random.default_rng(0).normal(100, 5, (5, 5000))), **options)


@pytest.mark.parametrize(("side", "source"), [(200, 3), (200, 5), (200, 10), (1500, 5)])
def test_one_small_bright_source_gets_its_own_noise(side, source):
    truth = np.full((side, side), 100.0)
    truth[:source, :source] = 20_000
    x = np.random.default_rng(source).poisson(truth, (5, side, side))
    _, error, _, flags = madgpu.combine(x, resolution=1)
    assert holds_the_rate(flags[:, :source, :source])
    assert agrees(np.median(error[:source, :source]) / math.sqrt(4000), 8**-0.5 / source, 1)


def test_a_noise_keeps_its_unit_in_every_container():
    x = np.array([[1, 1], [1.1, 1.1], [1.2, 1.2], [3, 3]])
    expected, make = madgpu.combine(x, noise=0.1).error, pint.UnitRegistry().Quantity
    for noise in CCDData([10.0, 10], unit="cm"), [10 * u.cm] * 2:
        assert_allclose(madgpu.combine(x * u.m, noise=noise).error, expected)
    with pytest.raises(madgpu.MadgpuError, match="must be in m"):
        madgpu.combine(x * u.m, noise=CCDData([1.0, 1], unit="s"))
    for unit, of_noise in product(["K", "degC"], ["K", "degC", "delta_degC"]):
        for noise in 0.1, [0.1, 0.1]:
            assert_allclose(
                madgpu.combine(make(x, unit), noise=make(noise, of_noise)).error, expected
            )


def test_saturated_and_blank_pixels_leave_the_others_their_rate():
    x, truth, _, _ = frames(5, 400)
    x[:, :40] = -9
    with pytest.warns(madgpu.MadgpuWarning, match="stay at 5000, .* mask the values from 5000 up"):
        flags = madgpu.combine(np.minimum(x, 5000)).outliers
    assert holds_the_rate(flags[:, 40:][:, (truth[40:] > 2000) & (truth[40:] < 4700)])
    assert holds_the_rate(flags[:, 40:])
    madgpu.combine(np.ma.masked_greater_equal(x, 5000))


def test_frames_that_differ_by_more_than_the_given_noise():
    with pytest.warns(madgpu.MadgpuWarning, match="match their levels"):
        madgpu.combine(frames(5, 40).values, noise=2)


def test_five_values_alone_catch_little_as_the_manual_says():
    clean = np.random.default_rng(0).standard_normal((5, 200_000))
    hit = clean + np.array([10, 0, 0, 0, 0])[:, None]
    assert madgpu.combine(np.hstack([hit[:, :999], clean]), noise=1).outliers[0, :999].all()
    assert madgpu.outliers(hit, axis=0)[0].mean() == pytest.approx(0.18, abs=0.005)
    clean, hit = (madgpu.outliers(np.round(2 * x), axis=0, resolution=1) for x in (clean, hit))
    assert clean.mean() < 1e-4 and hit[0].mean() == pytest.approx(0.11, abs=0.005)
