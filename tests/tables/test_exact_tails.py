"""The sample median's exact tails, and the check of a run's tallies against them."""

import math
from dataclasses import replace

import numpy as np
import pytest
import tail_quadrature
from exact_tails import error
from scipy.special import ndtr

import madgpu
from madgpu._storage import checkpoint
from madgpu._theory.bins import SAMPLE, SCALE, VALUE


def ends(n, confidence):
    return np.divide(madgpu.interval(range(n), confidence=confidence), madgpu.mad(range(n)))


@pytest.mark.parametrize(
    ("n", "per", "rate", "expected"),
    [
        (3, "value", 5.7e-7, 438666.5),
        (4, "value", 6.3e-5, 75.47982),
        (6, "sample", 1e-6, 194.2517),
        (51, "value", 1e-12, 14.77301),
        (101, "sample", 1e-6, 7.162541),
    ],
)
def test_cutoffs_from_a_separate_implementation(n, per, rate, expected):
    assert madgpu.cutoff(n, rate=rate, per=per) == pytest.approx(expected, rel=2e-6)


def test_intervals_from_it_and_from_a_closed_form():
    assert ends(5, 0.999999) == pytest.approx([0.1937814, 1550.486], rel=2e-6)
    assert ends(10, 0.95) == pytest.approx([0.5523667, 2.624398], rel=2e-6)
    for confidence in 0.1, 0.95, 1 - 1e-9:
        low, high = madgpu.interval([0, 2], confidence=confidence)
        assert [math.erfc(1 / low), math.erf(1 / high)] == pytest.approx(
            [(1 - confidence) / 2] * 2, rel=1e-5
        )


@pytest.mark.parametrize("n", [3, 4, 17, 41, 58, 777, 123_457, 10**7 + 1])
def test_the_series_are_the_quadrature(n):
    assert tail_quadrature.joint(n, 2.0, 1).chance.sum() == pytest.approx(1, abs=1e-6)
    for level in (SCALE, 7e-10), (SCALE, 0.99993), (VALUE, 2e-12), (VALUE, 0.04), (SAMPLE, 3e-7):
        assert error(n, *level) < 1e-5
    assert error(n, VALUE, 0.165) < 1e-3


def test_a_huge_sample_has_the_normal_cutoff():
    assert madgpu.cutoff(10**9, rate=2 * ndtr(-5)) == pytest.approx(5, abs=2e-7)
    assert madgpu.cutoff(10**400, rate=1e-12, per="sample") < 40
    for sizes in range(3, 3000, 2), range(4, 3000, 2):
        assert (np.diff(madgpu.cutoff(sizes, rate=1e-12)) < 0).all()


@pytest.mark.parametrize("engine", ["fused", "array"])
def test_crosscheck_passes_sound_tallies_and_fails_shifted_ones(file, engine):
    options = {"estimators": "sm", "distribution": True, "device": "cpu", "engine": engine}
    madgpu.simulate(file, n="2,3,4,11,100", repetitions=200_000, **options)
    report = madgpu.crosscheck(file)
    assert report.passed
    assert "agree with the exact distribution" in str(report)
    sound = checkpoint.load(file)
    for kind, n in (SCALE, 11), (VALUE, 100), (SAMPLE, 100):
        size = sound.sizes[n]
        tallies = size.sums.tallies.copy()
        tallies[0, kind] = np.roll(tallies[0, kind], 1)  # by under 1.6%
        shifted = replace(size, sums=replace(size.sums, tallies=tallies))
        checkpoint.save(file, replace(sound, sizes={**sound.sizes, n: shifted}))
        report = madgpu.crosscheck(file)
        assert not report.passed
        assert f"n = {n}: the sample median's tallies" in str(report)
