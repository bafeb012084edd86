"""Each error that says what to run is followed once, as printed."""

import csv
import io
import re
import shlex
from functools import partial

import numpy as np
import pytest
from scipy import stats

import madgpu
from madgpu import _limits
from madgpu._library.constants.calibration import calibration_of
from madgpu._simulation import on_the_spot

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")
X = np.random.default_rng(0).standard_normal((6, 12))
GAPPY = np.where(np.arange(12) < 2 * np.arange(6)[:, None], np.nan, X)  # 12, 10, ... 2 values
RAGGED = {"axis": 1, "nan_policy": "omit"}
LONG = np.random.default_rng(1).standard_normal(200_000)


@pytest.fixture(autouse=True)
def _no_simulation_on_the_spot(monkeypatch):
    monkeypatch.setattr(on_the_spot, "MOST_DRAWS", {"fused": 0})
    calibration_of.cache_clear()


def follow(invoke, message):
    """Runs every command in it, and returns the output of the last."""
    commands = re.findall("`madgpu (.*?)`", message)
    assert commands, message
    for command in commands:
        done = invoke(*shlex.split(command))
        assert done.exit_code == 0, done.stderr
        assert "lowers" not in done.stderr
    return done.stdout


def followed(invoke, call, **options):
    with pytest.raises(madgpu.MadgpuError) as error:
        call(**options)
    follow(invoke, str(error.value))
    return call(factors=madgpu.load(re.search(r"madgpu\.load\('(.*)'\)", str(error.value))[1]))


def refusal(invoke, *words):
    done = invoke(*words)
    assert (done.exit_code, done.stdout) == (2, "")
    return done.stderr


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize(
    "call",
    [
        partial(madgpu.cutoff, [5, 9], "thd:0.7", rate=0.01, side="low"),
        partial(madgpu.cutoff, 5, "hd", rate=0.3),
        partial(madgpu.cutoff, 5, rate=0.7, per="sample"),
        partial(madgpu.interval, GAPPY, "qn", confidence=0.3, **RAGGED),
        partial(madgpu.outliers, GAPPY, "thd:0.3", **RAGGED),
        partial(madgpu.limits, GAPPY[:5], "thd:0.3", per="sample", rate=0.1, **RAGGED),
        partial(madgpu.hampel, GAPPY, 5, "thd:0.7", rate=0.05, **RAGGED),
        partial(madgpu.cutoff, [5, 9], rate=0.01, per="new"),
        partial(madgpu.cutoff, 5, "qn", rate=0.05, per="sample", side="high"),
        partial(madgpu.scale, GAPPY, parent="t(3)", **RAGGED),
        partial(madgpu.limits, GAPPY[:5], rate=0.01, parent=stats.expon(), **RAGGED),
        partial(madgpu.interval, X, np.ptp, parent="gamma(2)", axis=1),
        partial(madgpu.hampel, LONG[:380], 753, "thd:0.3"),
        pytest.param(partial(madgpu.hampel, LONG[:2000], 753, "thd:0.3"), marks=pytest.mark.slow),
    ],
)
def test_one_run_serves_a_whole_call(invoke, call):
    if call.func not in (madgpu.outliers, madgpu.hampel):
        assert np.isfinite(followed(invoke, call)).all()
        return
    spiked = call.args[0].copy()
    spiked.flat[5] = 1e6
    found = followed(invoke, partial(call.func, spiked, *call.args[1:], **call.keywords))
    flags = found.outliers if call.func is madgpu.hampel else found
    assert flags.flat[5] and flags.mean() < 0.15


def test_a_run_that_lacks_sizes_or_repetitions_is_extended(invoke):
    options = {"estimators": "hd", "distribution": True, "device": "cpu"}
    madgpu.simulate("my run.h5", n=12, repetitions=300_000, **options)
    results = madgpu.simulate("my run.h5", n=10, repetitions=50, **options)
    found = followed(invoke, partial(madgpu.mad, GAPPY, "hd", **RAGGED), factors=results)
    assert found == pytest.approx(madgpu.mad(GAPPY, "hd", **RAGGED), rel=0.3)
    call = partial(madgpu.cutoff, [4, 10, 12], "hd", rate=0.01)
    assert followed(invoke, call, factors=madgpu.load("my run.h5")) == pytest.approx(
        call(), rel=0.02
    )
    assert madgpu.load("my run.h5").estimate(12, "hd").repetitions == 300_000
    for name in "qn", "sn":  # each in a file of its own
        call = partial(madgpu.factor, [5, 6], name)
        assert followed(invoke, call, factors=results) == pytest.approx(call(), rel=0.01)


@pytest.mark.parametrize("last", [10, pytest.param(50, marks=pytest.mark.slow)])
def test_the_cutoff_command_names_every_size_and_estimator(invoke, last):
    words = (
        "cutoff",
        f"3..{last}",
        "--estimators",
        "sm,thd:0.3,thd:0.8",
        "--rate",
        "0.01",
        "--side",
        "high",
    )
    rows = table(follow(invoke, refusal(invoke, *words)))
    assert len(rows) == 3 * (last - 2)
    assert float(rows[7]["cutoff"]) == pytest.approx(
        madgpu.cutoff(10, rate=0.01, side="high"), rel=0.01
    )


def test_the_cutoff_command_under_a_parent(invoke):
    words = "cutoff", "5,6", "--parent", "t(3)", "--rate", "0.02", "--estimators", "qn"
    rows = table(follow(invoke, refusal(invoke, *words)))
    assert [(row["n"], row["rate"], row["side"]) for row in rows[:2]] == [
        ("5", "0.01", side) for side in ("low", "high")
    ]


def test_advice_for_a_parent_without_a_name_serves():
    parent = stats.Normal(mu=0, sigma=2)
    with pytest.raises(ValueError, match="with your distribution as parent") as error:
        madgpu.factor(5, parent=parent)
    results = eval(re.search("`(.*?)`", str(error.value))[1], {"madgpu": madgpu, "parent": parent})
    found = madgpu.factor(5, factors=results, parent=parent)
    assert found == pytest.approx(madgpu.factor(5) / 2, rel=0.01)


def test_a_run_that_has_no_room_for_more_sizes_is_not_extended(invoke, monkeypatch):
    monkeypatch.setattr(_limits, "MOST_SIZES", 2)
    results = madgpu.simulate("full.h5", n=[5, 6], repetitions=1000, device="cpu")
    found = followed(invoke, partial(madgpu.factor, 7), factors=results)
    assert found == pytest.approx(madgpu.factor(7), rel=0.01)


def test_an_unfinished_run_is_resumed(invoke):
    options = {"n": "5,6", "distribution": True, "device": "cpu", "max_time": 1e-9}
    madgpu.simulate("f.h5", repetitions=10**9, **options)
    message = refusal(invoke, "export", "f.h5", "--table", "cutoffs")
    assert re.search(r"`madgpu resume \S*f.h5`", message)
    done = invoke("run", "f.h5", "--repetitions", "10**6", "--max-time", 1e-9)
    assert "lowers the goal at 2 of 2 sizes: at n = 5, from repetitions=1000000000" in done.stderr
    assert len(table(follow(invoke, message))) == 3 * 2 * 6


@pytest.mark.parametrize(
    ("before", "after", "is_lower"),
    [("1e-6", "1e-3", True), ("paper/4", "paper", True), ("1e-6", "5e-7", False)],
)
def test_a_run_says_when_it_loosens_a_target(invoke, before, after, is_lower):
    for target in before, after:
        done = invoke("run", "f.h5", "--n", 9, "--target-se", target, "--max-time", 1e-9)
    assert ("lowers the goal" in done.stderr) == is_lower


@pytest.mark.parametrize("tallied", [True, False])
@pytest.mark.parametrize(
    ("words", "rows"),
    [(["intervals", "--confidence", "0.5,0.99"], 4), (["cutoffs", "--rate", "1%"], 2)],
)
def test_an_export_asks_once_and_repeats_its_table_and_levels(invoke, words, rows, tallied):
    madgpu.simulate(
        "f.h5", n="2,5", estimators="sn", repetitions=500, distribution=tallied, device="cpu"
    )
    found = table(follow(invoke, refusal(invoke, "export", "f.h5", "--table", *words)))
    assert len(found) == rows
    assert found[-1][words[1].strip("-")] in ("0.99", "0.01")


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda _: madgpu.cutoff(3, "thd:0.3", rate=1e-7), "bins"),
        (lambda _: madgpu.interval([1, 2], "hd", confidence=0.999999), "bins"),
        (lambda _: madgpu.cutoff(10, rate=1e-320), "repetitions"),
        (lambda _: madgpu.interval(X, confidence=1 - 1e-16), "repetitions"),
        (lambda _: madgpu.cutoff(range(3, 1000), "thd:0.3"), "997 sizes"),
        (lambda results: madgpu.mad(LONG, factors=results), "n up to 100,000"),
        (lambda results: madgpu.cutoff(200_000, "hd", rate=5.7e-7), "n up to 100,000"),
    ],
)
def test_where_no_run_can_serve_the_error_says_so(call, reason):
    results = madgpu.simulate(n=5, repetitions=10, device="cpu")
    with pytest.raises(ValueError, match=f"No run can serve this, because .*{reason}") as error:
        call(results)
    assert "`madgpu" not in str(error.value)


def test_what_it_offers_instead_serves(invoke):
    assert "No run can serve" in refusal(invoke, "cutoff", 10, "--rate", "1e-320")
    assert madgpu.cutoff([3, 200_000], "sm", rate=1e-12, factors="madgpu").min() > 7
    assert madgpu.mad(LONG, factors="madgpu") == pytest.approx(1, abs=0.01)
