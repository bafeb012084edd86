"""Figures at sizes and rates that no rung gives. scripts/check_combinations.py is wider."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from check_combinations import Case, outcome
from scipy import stats

import madgpu
from madgpu._estimators import SM
from madgpu._library.constants import cutoff_ladder, pairs, scale_ladders
from madgpu._library.constants.calibration import calibration_of
from madgpu._parents.reading import normal
from madgpu._simulation import on_the_spot
from madgpu._tables.levels import parse_rate

from support.helpers import is_within

pytestmark = pytest.mark.filterwarnings("error::madgpu.MadgpuWarning")
IRREGULAR = [
    Case("even humps", "sm", 1000, "new", 0.0027),
    Case("even humps", "hd", 90, "value", 0.0027),
    Case("uniform", "sn", 3000, "interval", 0.05),
]


@pytest.fixture
def forgetful():
    """Keeps what a patched test simulates from every other."""
    calibration_of.cache_clear()
    yield
    calibration_of.cache_clear()


@pytest.mark.parametrize(
    "case",
    [
        *IRREGULAR,
        Case("even humps", "hd", 180, "interval", 0.05),
        Case("truncnorm(-3, 3)", "sm", 50_000, "sample", 0.05),
        Case("truncnorm(-3, 3)", "qn", 700, "sample", 0.05, "high"),
        Case("expon()", "hd", 2000, "new", 0.01, "low"),
        Case("beta(0.5, 0.5)", "sm", 2, "interval", 0.05),
        Case("a far hump", "hd", 2, "interval", 0.1),
    ],
    ids=str,
)
def test_the_level_holds(case):
    assert outcome(case, min(2e5 * case.n, 1e7))[0] == "holds"


@pytest.mark.parametrize("case", IRREGULAR, ids=str)
def test_it_would_not_if_the_rungs_were_trusted(case, monkeypatch, forgetful):
    for module in cutoff_ladder, scale_ladders:
        monkeypatch.setattr(module, "doubt_of", lambda *_: None)
    assert outcome(case, min(2e5 * case.n, 1e7))[0] in ("too high", "too low")


def test_a_size_that_is_too_large_to_check_gets_a_warning_whose_remedy_works():
    case = Case("even humps", "sm", 300_000, "new", 0.0027)
    assert outcome(case, 4e6)[0] == "holds in smaller samples"


def test_the_warning_for_a_size_that_a_run_can_serve_names_that_run(monkeypatch, forgetful):
    monkeypatch.setattr("madgpu._library.constants.ladder.SHARE_FOR_A_CLOSER_RUNG", 0)
    case = Case("even humps", "sm", 180, "interval", 0.05)
    assert outcome(case, 5e6)[0] == "holds after the advised run"


@pytest.mark.parametrize("n", [128, 301, 5001, 10**6])
@pytest.mark.parametrize(("per", "rate"), [("value", 1e-9), ("sample", 1e-5)])
def test_rare_rates_have_the_exact_cutoffs_of_the_sample_median(n, per, rate):
    found = calibration_of(SM, normal()).ladder(parse_rate(rate, per)).at(n)
    least, most, wrong = (
        madgpu.cutoff(n, rate=times * rate, per=per) * madgpu.factor(n) for times in (1.12, 0.88, 2)
    )
    assert wrong < least < found.value < most and not found.doubt


def test_large_samples_have_cutoffs_at_rare_rates():
    assert madgpu.cutoff(10**6, rate=1e-5, per="new") == pytest.approx(4.417, abs=0.002)
    image = stats.rayleigh.rvs(size=(512, 512), random_state=0)
    low, _, high = madgpu.limits(image, rate=1e-7, parent="rayleigh")
    assert low < 0.001 and high == pytest.approx(stats.rayleigh.isf(5e-8), rel=0.01)
    x = stats.expon.rvs(size=(2000, 1000), random_state=0)
    high = madgpu.limits(x, rate=5.7e-7, per="new", side="high", parent="expon", axis=1).high
    assert is_within(np.exp(-high), 0.9 * 5.7e-7, 1.1 * 5.7e-7)


def test_five_sigma_at_the_end_of_the_exponential_agrees_with_a_long_run():
    """The run had 1.6e7 repetitions of n = 1000, from seed 3. Its rate is right to 5%."""
    k = madgpu.cutoff(1000, rate=5.7e-7, side="low", parent="expon")
    assert k * madgpu.factor(1000, parent="expon") == pytest.approx(1.6247, abs=0.004)


def test_a_rate_far_past_the_table_is_doubted_or_refused():
    with pytest.warns(madgpu.MadgpuWarning, match="far past the end of the parent's table"):
        madgpu.cutoff(10**6, rate=1e-20, side="high", parent="lognorm(1)")
    with pytest.raises(ValueError, match="does not reach so rare a rate"):
        madgpu.cutoff(10**6, rate=1e-60, side="high", parent="lognorm(1)")


def test_a_refusal_comes_before_any_work(monkeypatch, forgetful):
    monkeypatch.setattr(on_the_spot, "_run", None)
    monkeypatch.setattr(pairs, "batch_of_places", None)
    for call in (
        lambda: madgpu.outliers(np.arange(9), rate=1e-9, parent="expon"),
        lambda: madgpu.cutoff([500, 20], rate=1e-8, per="new"),
    ):
        with pytest.raises(ValueError, match="would take too many draws"):
            call()


def test_alarms_that_turn_out_to_cluster_never_end_in_a_late_refusal(monkeypatch, forgetful):
    least = on_the_spot.least_draws(30, 1, 1e-3)
    monkeypatch.setattr(on_the_spot, "MOST_DRAWS", {"fused": 1.01 * least})
    monkeypatch.setattr(on_the_spot, "QUICK_DRAWS", 1)
    x = np.random.default_rng(0).random((10**5, 30))
    flags = madgpu.outliers(x, rate=1e-3, side="low", parent="uniform", axis=1)
    assert is_within(flags.mean(axis=1), 0.85e-3, 1.15e-3)


def test_six_threads_that_make_one_first_call_simulate_it_once(monkeypatch, forgetful):
    sizes, run = [], on_the_spot._run
    monkeypatch.setattr(
        on_the_spot, "_run", lambda plan, *rest: sizes.append(plan.n) or run(plan, *rest)
    )
    with ThreadPoolExecutor(6) as threads:
        found = set(threads.map(lambda _: madgpu.factor(7, parent="t(7.25)"), range(6)))
    assert sizes == [7] and len(found) == 1


@pytest.mark.parametrize(("estimator", "n"), [("qn", 5), ("hd", 50), ("sm", 50), ("sm", 20_000)])
def test_a_steep_parent_has_cutoffs(estimator, n):
    x = stats.gamma(0.1).rvs((2 * 10**6 // n, n), random_state=0)
    low, _, high = madgpu.limits(
        x, estimator, parent="gamma(0.1)", axis=1, keepdims=True, rate=0.01
    )
    assert is_within((x > high).mean(axis=1), 0.0045, 0.0055)
    assert is_within((x < low).mean(axis=1), 0, 0.0055)
