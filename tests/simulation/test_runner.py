"""The runner against pools that misbehave."""

import itertools
from concurrent.futures import Future
from dataclasses import replace

import pytest

from madgpu import MadgpuError
from madgpu._cores import usable_cores
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._results.precision import PILOT, Precision
from madgpu._results.state import Request
from madgpu._simulation import runner
from madgpu._simulation.planner import Planner
from madgpu._simulation.pool import timed
from madgpu._simulation.speeds import Speeds

from support.helpers import block, wait_for

COUNT = 50_000


class ManualPool:
    """Blocks finish only when the test says so."""

    block_seconds, patience = 1e-4, 1e9

    def __init__(self):
        self.present, self.queue = {"a": "fast", "b": "slow"}, []

    def slots(self):
        return self.present

    def submit(self, slot, work):
        self.queue.append((slot, work, Future()))
        return self.queue[-1][2]

    def finish(self, slot):
        for entry in [entry for entry in self.queue[::-1] if entry[0] == slot]:
            self.queue.remove(entry)
            if not entry[2].cancelled():
                entry[2].set_result(timed(FusedCpu(), entry[1]))


@pytest.fixture
def parts(monkeypatch):
    monkeypatch.setattr(runner, "FIRST_BLOCK_NORMALS", 5000)
    monkeypatch.setattr(runner, "TURN_SECONDS", 0.002)
    state = Request(sizes=(5,), precision=Precision("repetitions", COUNT)).applied_to(None)
    pool = ManualPool()
    return state, pool, runner.Runner([state], pool, Planner([state]))


def run(parts, *slots):
    state, pool, driver = parts
    while not driver.finished:
        driver.step()
        assert len(pool.queue) <= 2 * runner.BLOCKS_PER_SLOT
        for slot in slots:
            pool.finish(slot)
        if count := state.sizes[5].count:  # what a save would hold has no gap
            assert state.sizes[5].sums == FusedCpu().compute(block(5, count=count))
    assert state.sizes[5].count == COUNT
    assert sum(share.repetitions for share in state.sizes[5].shares.values()) == COUNT


def test_blocks_that_finish_out_of_order(parts):
    run(parts, "b", "a")


def test_a_slot_that_vanishes(parts):
    while len(parts[1].queue) < 4:
        parts[2].step()
    del parts[1].present["b"]
    run(parts, "a")


def test_a_slot_that_hangs_and_then_answers(parts):
    state, pool, driver = parts
    pool.patience = 0.05
    while state.sizes[5].count < 5000:
        driver.step()
        pool.finish("a")
    assert any(slot == "b" and work.first < 5000 for slot, work, _ in pool.queue)
    run(parts, "b", "a")


def test_a_block_with_the_wrong_count_is_not_stored(parts):
    state, pool, driver = parts
    driver.step()
    _, work, future = pool.queue[0]
    future.set_result(timed(FusedCpu(), replace(work, count=work.count - 1)))
    with pytest.raises(MadgpuError, match="not stored"):
        driver.step()
    assert state.sizes[5].count == 0


@pytest.mark.parametrize("lagging", [False, True])
@pytest.mark.parametrize("goal", [Precision("repetitions", 3 * 10**6), Precision("se", 8e-5)])
def test_after_the_first_pass_every_size_has_a_like_share_of_its_goal(goal, lagging):
    requests = Request((3, 10, 40), precision=goal), Request((4, 7), precision=goal, seed=1)
    states, pool = [each.applied_to(None) for each in requests], ManualPool()
    pool.block_seconds, spreads = 5e-4, []
    driver = runner.Runner(states, pool, Planner(states))
    for turn in itertools.count():
        driver.step()
        if driver.finished:
            break
        pool.finish("a")
        if not lagging or turn % 25 == 0 or not any(slot == "a" for slot, _, _ in pool.queue):
            pool.finish("b")
        if driver.passes.is_past_first_pass:
            sizes = [
                size for state in states for size in state.sizes.values() if size.count > PILOT
            ]
            shares = [size.count / size.goal for size in sizes]
            spreads.append((max(shares) / min(shares), min(shares)))
    assert max(spreads)[0] < 4.01 and spreads[0][1] < 0.1
    for state, request in zip(states, requests, strict=True):
        for n, size in state.sizes.items():
            assert size.sums == FusedCpu().compute(block(n, request.seed or 0, count=size.count))


def test_the_time_left_prices_each_size_at_its_own_speed():
    state = Request((2, 4, 8), precision=Precision("repetitions", 1000)).applied_to(None)
    speeds = Speeds()
    assert speeds.seconds_left([state], ["cpu"]) is None
    speeds.note(0, "cpu", 2, 50, 1.0)  # 100 normals a second
    speeds.note(0, "cpu", 8, 125, 2.0)  # 500, and so 300 at n = 4
    expected = 2000 / 100 + 4000 / 300 + 8000 / 500
    assert speeds.seconds_left([state], ["cpu", "cpu"]) == pytest.approx(expected / 2)


def test_plans_are_made_before_they_are_asked_for(monkeypatch):
    made = []
    monkeypatch.setattr("madgpu._results.state.State.plan_at", lambda state, n: made.append(n))
    Planner([Request(sizes=(5, 6, 700)).applied_to(None)])
    wait_for(lambda: sorted(made) == [5, 6, 700])


def test_a_block_says_how_much_is_left_for_each_device(monkeypatch):
    monkeypatch.setattr(runner, "FIRST_BLOCK_NORMALS", 500)
    state = Request(sizes=(5, 8, 9), precision=Precision("repetitions", 1000)).applied_to(None)
    runner.Runner([state], pool := ManualPool(), Planner([state])).step()
    first = pool.queue[0][1]
    assert (first.count, first.left_at_size) == (100, 4500 // 2)
    assert first.outlook[0] == (8, 8000 // 2, 13_000 // 2)


def test_a_containers_quota_limits_the_threads(tmp_path):
    quota = tmp_path / "cpu.max"
    everything = usable_cores(quota)
    quota.write_text("50000 100000\n")
    assert usable_cores(quota) == 1
    quota.write_text("max 100000\n")
    assert usable_cores(quota) == everything
