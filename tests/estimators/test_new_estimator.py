"""The first two steps of "Adding an estimator" in docs/architecture.md, tried on the biweight."""

import csv

import numpy as np
import pytest
import scipy.stats

import madgpu
from madgpu._estimators import _BY_NAME, Estimator
from madgpu._estimators.base import Terms, packed
from madgpu._theory.bins import Bins, scale_bins

from support.helpers import is_within


def biweight_scale(deviations):
    u = np.minimum(abs(deviations) / (9 * np.median(abs(deviations), axis=1, keepdims=True)), 1)
    squares = (deviations**2 * (1 - u**2) ** 4).sum(axis=1)
    return np.sqrt(deviations.shape[1] * squares) / ((1 - u**2) * (1 - 5 * u**2)).sum(axis=1)


class Biweight(Estimator):
    limit = 0.991
    efficiency = 0.87

    def measure(self, rows):
        origin, median = self.centre(rows)
        deviations = origin.offsets(rows.xp, rows.ordered()) - median[:, None]
        return origin, median, biweight_scale(deviations)

    def breakdown(self, n):
        return (n - 1) // 2

    def constants(self, n, engine):
        return packed(1.0)

    def control_mean(self, n, constants):
        return 0.0

    def terms(self, batch, constants):
        found = biweight_scale(batch.from_middle.T)
        return Terms(0 * found, found, batch.from_middle)

    def bins(self, n, constants):
        return Bins(*scale_bins(n, 1 / self.limit))


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(_BY_NAME, "biweight", Biweight("biweight"))


def test_it_is_simulated_checked_exported_and_used(file):
    options = {"n": 10, "repetitions": 400_000, "distribution": True, "device": "cpu"}
    results = madgpu.simulate(file, estimators="qn,biweight", **options)
    assert madgpu.crosscheck(file).passed
    assert "biweight" in results.export(table="cutoffs", rate=0.05)

    x = np.random.default_rng(0).normal(size=(20_000, 10))
    assert is_within(madgpu.scale(x, "biweight", axis=1, factors=results), 1, 1)
    assert not is_within(madgpu.scale(x, "biweight", axis=1, factors="asymptotic"), 1, 1)
    flags = madgpu.outliers(x, "biweight", axis=1, rate=0.05, factors=results)
    assert is_within(flags.mean(axis=1), 0.05, 0.05)


def test_until_it_has_a_table_the_library_advises_a_run():
    with pytest.raises(madgpu.MadgpuError, match=r"madgpu run NEW.h5 .* --estimators biweight"):
        madgpu.scale([1, 2, 4], "biweight")


def test_it_must_state_its_breakdown():
    assert "breakdown" in Estimator.__abstractmethods__


def test_under_a_parent_it_needs_no_run_of_its_own():
    x = scipy.stats.t(5).rvs((20_000, 10), random_state=0)
    assert is_within(madgpu.scale(x, "biweight", axis=1, parent="t(5)"), 1, 1)
    assert not is_within(madgpu.scale(x, "biweight", axis=1, parent="t(30)"), 1, 1)
    low, high = madgpu.interval(x, "biweight", axis=1, confidence=0.9, parent="t(5)")
    assert is_within((low < 1) & (high > 1), 0.9, 0.9)


def test_a_run_under_a_parent_exports_the_breakdown_that_it_states():
    results = madgpu.simulate(n=9, estimators="biweight", parent="t(5)", repetitions=9999)
    [row] = csv.DictReader(results.export(table="efficiency").splitlines())
    assert row["breakdown"] == "4"
