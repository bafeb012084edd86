"""The statistical half of crosscheck. test_cuda_engine.py replays blocks from simulated GPUs."""

import re
from dataclasses import replace

import pytest

import madgpu
from madgpu._engines.plan import make_plan
from madgpu._theory.weights import Weights

RUN = {"n": "5,30", "repetitions": 60_000, "device": "cpu"}


@pytest.mark.parametrize("engine", ["fused", "array"])
def test_a_sound_run_passes(invoke, file, engine):
    madgpu.simulate(file, **RUN, engine=engine)
    done = invoke("crosscheck", file)
    assert done.exit_code == 0
    assert "12 of 12 comparisons agree" in done.stdout
    assert "largest gap is 0.0" not in done.stdout  # the samples are new ones
    assert 1e-4 < float(re.search(r"detected an error of (\S+)", done.stdout)[1]) < 5e-3


def test_wrong_weights_replay_well_and_are_still_caught(file, monkeypatch):
    def skewed(*arguments):
        plan = make_plan(*arguments)
        hd = plan.weights[3]
        wrong = Weights(
            hd.first, (hd.values**1.5 / (hd.values**1.5).sum()).astype("f").astype(float)
        )
        return replace(plan, weights=(*plan.weights[:3], wrong, plan.weights[4]))

    monkeypatch.setattr("madgpu._simulation.runner.make_plan", skewed)
    madgpu.simulate(file, **RUN)
    report = madgpu.crosscheck(file)
    assert not report.passed
    assert "2 of 2 sizes were replayed in full" in str(report)
    assert re.search("FAILED n = 5: the plain hd factor", str(report))


def test_checking_nothing_is_no_pass(file):
    madgpu.simulate(file, n=5, repetitions=10, engine="array", device="cpu")
    assert "FAILED Nothing could be checked" in str(madgpu.crosscheck(file))
