"""The library under a parent, and rates for a new value. scripts/check_parent_rates.py is wider."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from brute_force import draw
from check_parent_rates import errors
from scipy import stats

import madgpu
from madgpu._library.constants.calibration import calibration_of
from madgpu._simulation import on_the_spot

from support.helpers import agrees, interrupt, is_within

EXPON = stats.expon()
pytestmark = pytest.mark.filterwarnings("error::madgpu.MadgpuWarning")


def holds(flags, rate, least=0.9):
    """Within 10% of the rate, and the noise of a hundred batches."""
    return is_within(np.reshape(flags, (100, -1)).mean(axis=1), least * rate, 1.1 * rate)


@pytest.mark.parametrize(
    ("parent", "estimator", "n"),
    [
        (EXPON, "qn", 3),
        (stats.t(3), "hd", 10),
        (stats.gumbel_r(), "sm", 41),
        (stats.cauchy(), "hd", 5),
    ],
)
def test_scales_intervals_and_rates_hold(parent, estimator, n):
    with np.errstate(over="ignore"):
        right, wrong = (
            errors(parent, estimator, draw(each, n, 2e6)) for each in (parent, stats.norm())
        )
    for ratios, is_right in (right, True), (wrong, False):
        gaps = {name: np.abs(np.subtract(each, 1)).max() for name, each in ratios.items()}
        assert (gaps.pop("scale") < 0.003) == is_right
        assert (gaps.pop("new") < 0.1) or not is_right  # its new values come from the parent
        assert all((gap < 0.1) == is_right for gap in gaps.values()), gaps


@pytest.mark.parametrize("n", [100, 100_000, 10**7])
def test_one_call_keeps_the_rate_on_exponential_noise(n):
    x = 5 + 3 * draw(EXPON, n, 1e7)
    options = {"rate": 1e-3, "side": "high", "axis": 1}
    assert holds(madgpu.outliers(x, parent=stats.expon(scale=9), **options), 1e-3)
    assert not holds(madgpu.outliers(x, **options), 1e-3)
    assert madgpu.mad(x, parent="expon", axis=1).mean() == pytest.approx(3, rel=0.003)
    # At the end of the support, a sample's own rate scatters as its scale does.
    low = madgpu.outliers(x, parent=EXPON, **options | {"side": "low"}).mean(axis=1)
    assert agrees(low.mean(), (low.std() or n**-0.5) / len(x) ** 0.5, 1e-3)


def test_each_side_gets_half_of_the_rate():
    x = draw(parent := stats.gumbel_r(), 20, 4e6)
    low, median, high = madgpu.limits(x, parent=parent, rate=0.01, axis=1, keepdims=True)
    assert holds(x < low, 0.005) and holds(x > high, 0.005) and (high - median > median - low).all()
    flags = madgpu.outliers(x, parent=parent, rate=0.01, axis=1)
    assert np.array_equal(flags, (x < low) | (x > high))
    with pytest.raises(ValueError, match="gumbel_r, each side has its own cutoff: pass side='low'"):
        madgpu.cutoff(20, parent=parent)
    k = madgpu.cutoff(20, parent=parent, rate=0.005, side="high")
    assert high[0] == pytest.approx(median[0] + k * madgpu.mad(x[0], parent=parent))
    assert madgpu.cutoff(9, parent="t(3)") == madgpu.cutoff(
        9, parent="t(3)", rate=0.00135, side="low"
    )


def test_windows_gaps_and_rounding():
    rng, parent = np.random.default_rng(0), stats.laplace()
    x = np.where(rng.random(10**6) < 0.1, np.nan, rng.laplace(size=10**6))
    options = {"parent": parent, "nan_policy": "omit"}
    assert holds(madgpu.hampel(x, 11, **options).outliers, 0.9 * 0.0027)
    assert madgpu.rolling(x, 11, "qn", **options).scale.mean() == pytest.approx(1, rel=0.005)
    rounded, options = (3 * x).round().reshape(-1, 200), options | {"resolution": 1, "axis": 1}
    assert holds(madgpu.outliers(rounded, **options), 0.9 * 0.0027, least=0.5)
    assert madgpu.mad(rounded, **options).mean() == pytest.approx(3, rel=0.02)
    low, high = madgpu.interval(rounded, **options)
    assert is_within((low < 3) & (high > 3), 0.94, 0.98)


@pytest.mark.parametrize(("estimator", "n"), [("sm", 5), ("hd", 5), ("qn", 10), ("sm", 300)])
def test_limits_for_a_new_normal_value(estimator, n):
    x = draw(stats.norm(), n, 2e6)

    def rate(**options):
        low, _, high = madgpu.limits(x, estimator, axis=1, **options)
        return stats.norm.cdf(low) + stats.norm.sf(high)

    assert is_within(rate(per="new"), 0.9 * 0.0027, 1.1 * 0.0027)
    assert is_within(rate(per="new", side="high"), 0.9 * 0.0027, 1.1 * 0.0027)
    assert is_within(rate(), 0.9 * 0.0027, 1.1 * 0.0027) == (n > 100)
    with pytest.raises(ValueError, match=r"limits\(baseline, per='new'\)"):
        madgpu.outliers(x, per="new")


def test_one_side_of_a_normal_sample_and_the_tails_of_a_custom_width():
    x = draw(stats.norm(), 8, 4e6)
    flags = madgpu.outliers(x, side="high", per="sample", rate=0.05, axis=1)
    assert holds(flags.any(axis=1), 0.05) and not holds(flags.any(axis=1), 0.025)
    assert holds(madgpu.outliers(x, "thd:0.6", axis=1), 0.0027)


def test_a_normal_parent_uses_the_shipped_tables(monkeypatch):
    monkeypatch.setattr(on_the_spot, "_run", None)
    for parent in "norm", stats.norm(3, 2), stats.Normal():
        assert madgpu.factor(7, "hd", parent=parent) == madgpu.factor(7, "hd")
        assert madgpu.cutoff(7, parent=parent) == madgpu.cutoff(7)


def test_a_runs_results_bring_their_own_parent():
    job = {"n": 9, "repetitions": 10**6, "estimators": "qn", "device": "cpu"}
    results, x = madgpu.simulate(parent=EXPON, **job), draw(EXPON, 9, 9)[0]
    for call in madgpu.scale, madgpu.interval, partial(madgpu.limits, per="new"):
        found = call(x, "qn", factors=results)
        assert found == call(x, "qn", factors=results, parent="expon")
        assert found == pytest.approx(call(x, "qn", parent=EXPON), rel=0.05)
        with pytest.raises(ValueError, match=r"for the parent expon, not t\(3\)"):
            call(x, "qn", factors=results, parent="t(3)")
    with pytest.raises(ValueError, match="for the parent norm, not expon"):
        madgpu.scale(x, factors=madgpu.simulate(**job), parent=EXPON)


def test_other_factors_beside_a_parent():
    assert madgpu.factor(5, factors="asymptotic", parent=EXPON) == pytest.approx(
        1 / np.arcsinh(0.5), rel=1e-4
    )
    assert madgpu.factor(5, factors=2, parent=EXPON) == 2
    with pytest.raises(ValueError, match="not for the parent expon"):
        madgpu.factor(5, factors="paper", parent=EXPON)


def test_warnings_name_the_parent():
    x = draw(stats.cauchy(), 3, 3e5)
    with pytest.warns(madgpu.MadgpuWarning, match="cauchy, sm has no finite variance") as caught:
        assert np.median(madgpu.mad(x, parent="cauchy", axis=1)) == pytest.approx(1, abs=0.02)
    assert len(caught) == 1
    wild = draw(EXPON, 3000, 3000)[0] * np.where(np.arange(3000) % 3, 1, 1e4)
    with pytest.warns(madgpu.MadgpuWarning, match="not data from expon") as caught:
        madgpu.outliers(wild, parent=EXPON)
    assert "not normal" not in str(caught[0].message)


def test_an_answer_is_remembered_and_depends_on_no_other_call(monkeypatch):
    def cutoffs(sizes):
        return madgpu.cutoff(sizes, parent="logistic").tolist()

    calibration_of.cache_clear()
    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(cutoffs, [[5, 70, 71]] * 4))
    calibration_of.cache_clear()
    assert together == [[cutoffs([n])[0] for n in (5, 70, 71)]] * 4
    monkeypatch.setattr(on_the_spot, "_run", None)
    assert cutoffs([5, 70, 71]) == together[0]
    assert calibration_of.most < 100


def test_the_commands(invoke):
    assert invoke("factor", 3, "--parent", "expon", "--estimators", "sm").stdout.split()[-1][
        :4
    ] in ("2.99", "3.00")
    words = "cutoff", 9, "--parent", "expon", "--per", "new", "--format", "csv"
    assert "pass --side low or --side high" in invoke(*words).stderr
    header, row, *_ = invoke(*words, "--side", "high").stdout.split()
    cutoff = madgpu.cutoff(9, parent=EXPON, per="new", side="high")
    assert header == "estimator,n,per,rate,side,cutoff,parent,method"
    assert row == f"sm,9,new,0.0027,high,{cutoff},expon,simulated"


def test_ctrl_c_leaves_a_later_call_right(spawn):
    code = """
import sys, madgpu
madgpu.factor(3, parent="expon"); print("ready", file=sys.stderr)
try:
    madgpu.cutoff(range(3, 33), "qn", rate=2e-5, side="high", parent="expon")
except KeyboardInterrupt:
    print(madgpu.cutoff(3, "qn", rate=2e-5, side="high", parent="expon"))
"""
    process = spawn(sys.executable, "-c", code, stdout=subprocess.PIPE)
    process.stderr.readline()
    time.sleep(0.2)
    interrupt(process)
    found = float(process.communicate(timeout=60)[0])
    assert found == madgpu.cutoff(3, "qn", rate=2e-5, side="high", parent=EXPON)


def test_a_call_without_a_parent_imports_no_simulation():
    code = "import sys, madgpu; madgpu.outliers([1, 2, 4]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy.stats", "h5py", "madgpu._engines", "madgpu._simulation"} & set(loaded)


def test_an_estimator_that_settles_slowly_has_its_factor_past_the_ladder():
    x = draw(stats.uniform(), 2000, 8e6)
    assert is_within(madgpu.scale(x, "sn", axis=1, parent="uniform"), 0.999, 1.001)


@pytest.mark.parametrize("command", ["factor", "cutoff"])
def test_a_command_runs_a_parents_file_once(invoke, tmp_path, command):
    log, source = tmp_path / "runs", tmp_path / "models.py"
    source.write_text(
        "from scipy import stats\n"
        f"with open({str(log)!r}, 'a') as log: log.write('x')\n"
        "heavy = stats.t(3)\n"
    )
    assert invoke(command, 5, "--parent", f"{source}:heavy").exit_code == 0
    assert log.read_text() == "x"


@pytest.mark.parametrize("parent", [EXPON, stats.lognorm(1)])
def test_a_step_of_a_tenth_of_the_mad_leaves_a_scale_right(parent):
    x = draw(parent, 5000, 5e5)

    def holds_at(estimator, steps_in_a_mad):
        step, options = madgpu.mad(x, factors=1) / steps_in_a_mad, {"parent": parent, "axis": 1}
        rounded = madgpu.scale(step * np.round(x / step), estimator, resolution=step, **options)
        return is_within(rounded / madgpu.scale(x, estimator, **options), 0.997, 1.003)

    assert all(holds_at(estimator, 10) for estimator in ("sm", "qn", "sn", "shamos"))
    assert not holds_at("qn", 2)
