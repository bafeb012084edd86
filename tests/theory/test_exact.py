"""Quadrature, the exact factors, and the exact means of the controls."""

import math

import exact_factors
import numpy as np
import pytest

import madgpu
from madgpu._engines.array import ArrayEngine
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._results.estimates import moments
from madgpu._simulation.parsing import parse_estimators
from madgpu._theory import quadrature
from madgpu._theory.weights import Weights

from support.helpers import REFERENCE, agrees, block


def test_closed_forms():
    assert madgpu.factor(2) == pytest.approx(math.sqrt(math.pi), abs=1e-11)
    assert madgpu.factor(3) == pytest.approx(math.sqrt(math.pi) / (6 - 3 * math.sqrt(3)), abs=1e-11)


@pytest.mark.parametrize("n", REFERENCE)
def test_a_separate_implementation(n):
    assert madgpu.factor(n) == pytest.approx(REFERENCE[n][0], abs=2e-9)


@pytest.mark.parametrize("n", [4, 21, 99, 100, 101, 102, 357, 1234, 20_001])
def test_the_table_and_the_series_are_the_quadrature(n):
    assert madgpu.factor(n) == pytest.approx(exact_factors.integrated(n), abs=2e-11)


@pytest.mark.parametrize("n", [2, 5, 6, 20, 22, 100, 400, 402, 1001])
def test_the_means_of_the_controls_have_converged(n):
    plan = block(n, estimators=parse_estimators("hd,thd-sqrt,thd:0.3")).plan
    finer = [quadrature.mean_weighted_deviations(n, w, refinement=2) for w in plan.weights[2:]]
    np.testing.assert_allclose(plan.means[3:], finer, atol=1e-9, rtol=0)


def test_known_means():
    def mean(n, rank):
        return quadrature.mean_weighted_sum(n, Weights(rank, np.ones(1)))

    assert mean(2, 1) == pytest.approx(1 / math.sqrt(math.pi), abs=1e-11)
    assert mean(3, 0) == pytest.approx(-1.5 / math.sqrt(math.pi), abs=1e-11)
    # Order statistics of neighbouring sizes obey an exact recurrence.
    for n, i in (20, 19), (100_000, 75_000):
        assert i * mean(n, i) + (n - i) * mean(n, i - 1) == pytest.approx(
            n * mean(n - 1, i - 1), rel=1e-10
        )
    assert quadrature.mean_standard_deviation(2) == pytest.approx(math.sqrt(2 / math.pi), abs=1e-15)
    assert quadrature.mean_standard_deviation(10**5) == pytest.approx(
        1 - 0.25e-5 - 7 / 32e10, abs=1e-13
    )


@pytest.mark.parametrize("engine", ["fused", "array"])
@pytest.mark.parametrize("n", [3, 8, 45, 1000])
def test_each_control_averages_to_its_exact_mean(n, engine):
    device, normals = (FusedCpu(), 2 * 10**7) if engine == "fused" else (ArrayEngine(), 10**6)
    work = block(n, 5, 0, normals // n, engine)
    means, covariance = moments(device.compute(work).products, 0)
    for k, exact in enumerate(work.plan.means[:5]):
        se = math.sqrt(covariance[k][k] / work.count)
        assert agrees(means[k], se, exact)
        assert not agrees(means[k], se, exact * 1.01)
