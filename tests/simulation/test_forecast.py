"""Dry runs. `python -m benchmarks forecasts` checks their times."""

import re

import pytest

import madgpu
from madgpu._simulation import forecast

JOB = {"n": "3,10,40", "estimators": "sm,hd,qn", "device": "cpu"}


@pytest.fixture(autouse=True)
def short_trials(monkeypatch):
    monkeypatch.setattr(forecast, "SHORTEST", 0)
    monkeypatch.setattr("madgpu._simulation.pool.LocalPool.block_seconds", 0.002)


def figure(report, pattern):
    return float(re.search(pattern, str(report))[1])


@pytest.mark.parametrize("parent", [None, "t(5)"])
@pytest.mark.parametrize("goal", ["repetitions", "target_se"])
def test_it_foretells_the_work_the_errors_and_the_size(file, goal, parent):
    job = JOB | {"parent": parent, goal: {"repetitions": 10**6, "target_se": 1e-3}[goal]}
    report = madgpu.simulate(file, **job, dry_run=True)
    assert not list(file.parent.iterdir())

    results = madgpu.simulate(file, **job)
    drawn = sum(row.n * row.repetitions for row in results if row.estimator == "qn")
    assert figure(report, r"left: (\S+) random") == pytest.approx(drawn, rel=0.15)
    largest = max(row.se for row in results if row.estimator == "qn")
    assert figure(report, r"of qn: .*?(\S+e-\d+)(,|\.\n)") == pytest.approx(largest, rel=0.15)
    assert figure(report, r"about (\S+) MB") == pytest.approx(file.stat().st_size / 1e6, abs=0.01)
    assert ("of sm: none" in str(report)) == (parent is None)


def test_it_counts_only_what_is_left_and_changes_nothing(file, invoke):
    madgpu.simulate(file, n=10, repetitions=3 * 10**6, device="cpu")
    before = file.read_bytes()
    assert "Work left: none" in invoke("resume", file, "--dry-run").stdout
    longer = invoke("run", file, "--repetitions", "4e6", "--device", "cpu", "--dry-run")
    assert longer.exit_code == 0 and "Work left: 1e+07 random values, at 1 size" in longer.stdout
    assert file.read_bytes() == before and list(file.parent.iterdir()) == [file]


def test_sizes_that_the_trial_does_not_reach_are_counted(monkeypatch):
    monkeypatch.setattr(forecast, "LONGEST", 0)
    report = madgpu.simulate(n="2..300", repetitions=10**9, device="cpu", dry_run=True)
    assert figure(report, r"left: (\S+) random") == pytest.approx(
        sum(range(2, 301)) * 1e9, rel=0.02
    )


def test_a_missing_checkpoint_is_refused(file, invoke):
    assert invoke("resume", file, "--dry-run").exit_code == 2


def test_status_shows_how_much_of_each_goal_is_done(file, invoke):
    results = madgpu.simulate(file, n="3,10", repetitions=10**10, device="cpu", max_time=0.5)
    shares = re.findall(r"([\d,]+) so far \((\S+)%\)", invoke("status", file).stdout)
    assert len(shares) == 2 and 0 < results.progress < 0.5
    for count, percent in shares:
        assert float(percent) == pytest.approx(int(count.replace(",", "")) / 1e8, rel=0.5)
