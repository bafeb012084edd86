"""Rounded data under a parent. scripts/check_combinations.py is wider."""

from dataclasses import replace

import numpy as np
import pytest
from check_combinations import FAILURES, Case, outcome
from scipy import stats

import madgpu
from madgpu._library import judging
from madgpu._library.constants.base import UnderParent

from support.helpers import is_within

pytestmark = pytest.mark.filterwarnings("error::madgpu.MadgpuWarning")


@pytest.mark.parametrize(
    "parent", [stats.expon(), stats.gamma(2), stats.halfnorm(), stats.rayleigh()]
)
def test_a_step_that_matters_is_named_and_passing_it_keeps_the_rate(parent):
    x = np.round(7 * parent.rvs((50, 20_000), random_state=0))
    for rule in madgpu.outliers, madgpu.limits:
        with pytest.warns(madgpu.MadgpuWarning, match="pass resolution=1$"):
            rule(x[0], parent=parent)
    assert is_within(
        madgpu.outliers(x, parent=parent, resolution=1, axis=1).mean(axis=1), 0, 0.0027
    )


def test_it_is_named_in_windows_with_gaps_and_in_the_datas_own_type():
    rng = np.random.default_rng(0)
    counts = np.round(rng.exponential(9, 20_000))
    gappy = np.where(rng.random(len(counts)) < 0.1, np.nan, counts / 10).astype(np.float32)
    with pytest.warns(madgpu.MadgpuWarning, match=r"pass resolution=0.1$"):
        madgpu.hampel(gappy, 1001, parent="expon", nan_policy="omit")
    with pytest.warns(madgpu.MadgpuWarning, match=r"not 0.01, .*pass resolution=1$"):
        madgpu.outliers(counts.astype(np.uint16), parent="expon", resolution=0.01)


def test_the_background_of_a_magnitude_image_gets_its_step():
    noise = np.random.default_rng(0).normal(0, 12, (2, 256, 256))
    image = np.hypot(*noise).round().astype(np.uint16)
    with pytest.warns(madgpu.MadgpuWarning, match="pass resolution=1$"):
        madgpu.outliers(image, parent="rayleigh")
    assert madgpu.outliers(image, parent="rayleigh", resolution=1).mean() < 0.0027


@pytest.mark.parametrize(("parent", "sigma"), [("t(3)", 30), ("laplace", 100), ("expon", 3000)])
def test_a_step_that_does_no_harm_gets_no_warning(parent, sigma):
    distribution = eval(f"stats.{parent}")
    x = np.round(sigma * distribution.rvs(size=(100, 5000), random_state=0))
    assert is_within(madgpu.outliers(x, parent=parent, axis=1).mean(axis=1), 0.0023, 0.0031)


@pytest.mark.parametrize("estimator", ["sm", "qn", "sn"])
@pytest.mark.parametrize("step", [0.25, 0.5])
def test_an_interval_with_the_step_covers(estimator, step, monkeypatch):
    x = np.round(np.random.default_rng(0).exponential(size=(200, 5000)) / step) * step

    def covers():
        low, high = madgpu.interval(x, estimator, parent="expon", resolution=step, axis=1)
        return (low < 1) & (high > 1)

    assert is_within(covers(), 0.95, 1)
    monkeypatch.setattr(UnderParent, "rounding_bias", lambda self: None)
    assert estimator != "qn" or not is_within(covers(), 0.95, 1)


def test_a_run_and_a_users_function_get_the_same_care():
    job = {"n": 2000, "repetitions": 4000, "parent": "expon", "device": "cpu"}
    results = madgpu.simulate(estimators=["qn", stats.iqr], **job)
    x = np.round(4 * np.random.default_rng(0).exponential(size=(200, 2000))) / 4
    for estimator in "qn", stats.iqr:
        options = {"factors": results, "axis": 1}
        with pytest.warns(madgpu.MadgpuWarning, match="pass resolution=0.25$"):
            madgpu.outliers(x, estimator, **options)
        flags = madgpu.outliers(x, estimator, resolution=0.25, **options)
        assert is_within(flags.mean(axis=1), 0, 0.0027)
        low, high = madgpu.interval(x, estimator, resolution=0.25, confidence=0.9, **options)
        assert is_within((low < 1) & (high > 1), 0.9, 1)


NEED_THE_STEP = [
    Case("pareto(2)", "thd-sqrt", 3, "value", 0.0027, "low", step=0.036, phase=0.84),
    Case("gamma(2)", "sm", 20_000, "new", 0.0027, "high", step=0.09),
    Case("t(3)", "sm", 5, "new", 0.001, step=0.03),
]


@pytest.mark.parametrize("case", NEED_THE_STEP, ids=str)
def test_without_the_check_the_rate_would_fail_in_silence(case, monkeypatch):
    assert outcome(case, 2e6)[0].endswith("with the step that it names")
    assert not outcome(case, 2e6)[0].startswith(FAILURES)
    monkeypatch.setattr(judging, "model_of", lambda *_: judging.NORMAL_MODEL)
    assert outcome(case, 2e6)[0] == "too high"


def test_a_steep_parent_that_rounds_to_mostly_one_value_is_not_called_flat():
    case = Case("gamma(0.3)", "sm", 2000, "value", 0.0027, "high", step=0.7)
    assert outcome(case, 1e6)[0].endswith("with the step that it names")


@pytest.mark.parametrize("seed", range(1000, 1016))
def test_random_combinations(seed):
    """The short version of scripts/check_combinations.py."""
    case = Case.drawn(seed)
    case = replace(case, n=min(case.n, 50_000), rate=max(case.rate, 0.0027))
    with np.errstate(all="ignore"):
        assert not outcome(case, 1e6)[0].startswith(FAILURES), case
