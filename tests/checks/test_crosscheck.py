"""The statistical half of crosscheck. test_cuda_engine.py replays blocks from simulated GPUs."""

import re
from dataclasses import replace

import pytest

import madgpu
from madgpu._engines.plan import make_plan
from madgpu._results.estimates import controlled
from madgpu._storage import checkpoint
from madgpu._theory.weights import Weights

RUN = {"n": "5,30", "repetitions": 60_000, "device": "cpu"}


@pytest.mark.parametrize("engine", ["fused", "array"])
def test_a_sound_run_passes(invoke, file, engine):
    madgpu.simulate(file, **RUN, engine=engine)
    done = invoke("crosscheck", file)
    assert done.exit_code == 0
    assert "10 of 10 simulated factors agree" in done.stdout
    reach = float(re.search(r"in a typical controlled factor, and (\S+)", done.stdout)[1])
    assert 4 < reach / max(row.se for row in madgpu.load(file)) < 7


@pytest.mark.parametrize("engine", ["fused", "array"])
def test_a_factor_that_is_seven_of_its_own_errors_off(invoke, file, engine):
    row = madgpu.simulate(file, **RUN, engine=engine).estimate(30, "hd")
    assert invoke("crosscheck", file, "--max-time", "5s").exit_code == 0
    # The mean of its twin moves the controlled factor, and no replay can see that.
    state = checkpoint.load(file)
    size, exact = state.sizes[30], madgpu.factor(30, "hd")
    means = list(size.plan.means)
    means[4] += 1e-5
    slope = (controlled(size.sums.products, tuple(means), 0).factor - row.factor) / 1e-5
    means[4] += (exact + 7 * row.se - row.factor) / slope - 1e-5
    state.sizes[30] = replace(size, plan=replace(size.plan, means=tuple(means)))
    checkpoint.save(file, state)
    assert (madgpu.load(file).estimate(30, "hd").factor - exact) / row.se == pytest.approx(
        7, abs=0.05
    )
    done = invoke("crosscheck", file, "--max-time", "5s")
    assert done.exit_code == 1
    assert done.stdout.count("FAILED n = ") == 1
    assert "FAILED n = 30: the controlled hd factor" in done.stdout
    assert "MORE THAN CHANCE ALLOWS" in invoke("resume", file).stderr


def test_a_custom_width_is_compared_while_there_is_time(file):
    madgpu.simulate(file, **RUN, estimators="thd:0.43")
    assert "2 factors were not compared" in str(madgpu.crosscheck(file, max_time=1e-9))
    assert "6 of 6 simulated factors agree" in str(madgpu.crosscheck(file))  # two are sm's


def test_wrong_weights_replay_well_and_are_still_caught(file, monkeypatch):
    def skewed(state, n):
        plan = make_plan(n, state.estimators, state.engine)
        hd = plan.weights[3]
        wrong = Weights(
            hd.first, (hd.values**1.5 / (hd.values**1.5).sum()).astype("f").astype(float)
        )
        return replace(plan, weights=(*plan.weights[:3], wrong, plan.weights[4]))

    monkeypatch.setattr("madgpu._results.state.State.plan_at", skewed)
    madgpu.simulate(file, **RUN)
    report = madgpu.crosscheck(file)
    assert not report.passed
    assert "2 of 2 sizes were replayed in full" in str(report)
    assert re.search("FAILED n = 5: the plain hd factor", str(report))


def test_checking_nothing_is_no_pass(file):
    madgpu.simulate(file, n=5, repetitions=10, engine="array", device="cpu")
    assert "FAILED Nothing could be checked" in str(madgpu.crosscheck(file))


def test_a_sound_array_run_of_large_samples_under_a_parent_passes(file):
    job = {"parent": "t(3)", "n": 2100, "estimators": "sm", "engine": "array", "device": "cpu"}
    madgpu.simulate(file, **job, repetitions=500)
    assert "run more repetitions" in str(madgpu.crosscheck(file))
    madgpu.simulate(file, repetitions=2000)
    assert madgpu.crosscheck(file).passed
