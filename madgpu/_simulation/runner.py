"""Hands out blocks to a pool, and folds their sums into the states in order."""

import time
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from itertools import groupby
from queue import Empty, SimpleQueue
from typing import NamedTuple

from madgpu._engines.plan import Block, Work
from madgpu._errors import DeviceError
from madgpu._results.state import State
from madgpu._simulation.passes import Passes
from madgpu._simulation.planner import Planner
from madgpu._simulation.pool import Outcome, Pool
from madgpu._simulation.speeds import Speeds

# A device's first block at each size measures its speed, and is cheap to replay on a CPU.
FIRST_BLOCK_NORMALS = 2**21
BLOCKS_PER_SLOT = 2  # one being computed, and one ready to follow it
OUTLOOK_SECONDS = 1.0  # between summaries of the work that is left
TURN_SECONDS = 0.05  # the longest that `step` should keep its caller from a signal or a save


class _Task(NamedTuple):
    run: int  # the place of its state in the list
    block: Block


@dataclass
class _InFlight:
    slot: str
    device: str
    task: _Task
    overdue_at: float
    reissued: bool = False


class Runner:
    """Advances one or more runs. Call `step` until `finished`, and save between steps.

    A block that arrives early waits here for those before it, so a size's sums never have a gap,
    and a block that is computed twice counts once.
    """

    def __init__(self, states: Sequence[State], pool: Pool, planner: Planner) -> None:
        self.states, self._pool, self._planner = states, pool, planner
        self._speeds = Speeds()
        self.passes = Passes(states, self._speeds)
        self._again: deque[_Task] = deque()
        self._in_flight: dict[Future[Outcome], _InFlight] = {}
        self._arrivals: SimpleQueue[Future[Outcome]] = SimpleQueue()
        self._early: dict[tuple[int, int, int], Outcome] = {}  # by run, n and first repetition
        # By device, run and n: the repetitions that fill a block's time, and the device's grain.
        self._pace: dict[tuple[str, int, int], tuple[int, int]] = {}
        self._outlooks: dict[int, tuple[float, tuple[Work, ...]]] = {}  # each with its expiry

    @property
    def finished(self) -> bool:
        return self.passes.finished

    def seconds_left(self) -> float | None:
        return self._speeds.seconds_left(self.states, self._pool.slots().values())

    def step(self) -> None:
        slots = self._pool.slots()
        self._reissue_lost(slots)
        self._hand_out(slots)
        try:
            self._receive(self._arrivals.get(timeout=TURN_SECONDS))
            while True:
                self._receive(self._arrivals.get_nowait())
        except Empty:
            pass

    def _hand_out(self, slots: Mapping[str, str]) -> None:
        load = Counter(flight.slot for flight in self._in_flight.values())
        stuck = {flight.slot for flight in self._in_flight.values() if flight.reissued}
        stop_at = time.monotonic() + TURN_SECONDS  # a plan may not be ready
        for depth in range(BLOCKS_PER_SLOT):
            for slot, device in slots.items():
                if load[slot] > depth or slot in stuck:
                    continue
                if time.monotonic() > stop_at:
                    return
                task = self._again.popleft() if self._again else self._cut(device, len(slots))
                if task is None:
                    return
                future = self._pool.submit(slot, task.block)
                overdue_at = time.monotonic() + self._pool.patience
                self._in_flight[future] = _InFlight(slot, device, task, overdue_at)
                future.add_done_callback(self._arrivals.put)
                load[slot] += 1

    def _cut(self, device: str, slot_count: int) -> _Task | None:
        """Cut the next block from the work that is left, at a length that suits this device."""
        span = self.passes.next_span(slot_count, self._pool.block_seconds)
        if span is None:
            return None
        _, n, run, first, end = span
        state = self.states[run]
        plan = state.sizes[n].plan
        if plan is None:
            plan = self._planner.plan(run, n)
            state.sizes[n] = replace(state.sizes[n], plan=plan)

        count, grain = self._pace.get((device, run, n), (max(64, FIRST_BLOCK_NORMALS // n), 1))
        if self.passes.has_one_span:  # nothing else to do: share out the rest
            count = min(count, max((end - first) // slot_count, count // 16))
        stop = min(end, max((first + count) // grain, first // grain + 1) * grain)
        self.passes.handed_out(stop)
        left = n * max(state.sizes[n].goal - stop, 0) // slot_count
        work = self._outlook(run, slot_count)
        return _Task(run, Block(plan, state.seed, first, stop - first, left, work, state.engine))

    def _outlook(self, run: int, slot_count: int) -> tuple[Work, ...]:
        expiry, work = self._outlooks.get(run, (0.0, ()))
        if (now := time.monotonic()) > expiry:
            work = outlook(self.states[run], slot_count)
            self._outlooks[run] = now + OUTLOOK_SECONDS, work
        return work

    def _reissue_lost(self, slots: Mapping[str, str]) -> None:
        now = time.monotonic()
        for future, flight in list(self._in_flight.items()):
            gone = flight.slot not in slots or future.cancelled()
            if (gone or now > flight.overdue_at) and not flight.reissued:
                flight.reissued = True
                self._again.append(flight.task)
            if gone:
                del self._in_flight[future]
                future.cancel()

    def _receive(self, future: Future[Outcome]) -> None:
        if future.cancelled() or not (flight := self._in_flight.pop(future, None)):
            return
        outcome, (run, block) = future.result(), flight.task
        n, sizes = block.plan.n, self.states[run].sizes
        if outcome.sums.count != block.count:
            raise DeviceError(
                f"{outcome.device} counted {outcome.sums.count} repetitions in a block of "
                f"{block.count}, which was not stored: use another device"
            )
        seconds = max(outcome.seconds, 1e-6)
        count = int(block.count * self._pool.block_seconds / seconds)
        self._pace[flight.device, run, n] = count, outcome.grain
        self._speeds.note(run, flight.device, n, block.count, seconds)

        if block.first >= sizes[n].count:
            self._early[run, n, block.first] = outcome
        while computed := self._early.pop((run, n, sizes[n].count), None):
            sizes[n] = sizes[n].extended(computed.device, computed.sums)
        self.passes.stored(run, n)
        # Work these out now, rather than thousands at once in the save before a stop.
        _ = sizes[n].estimates, sizes[n].expected


def outlook(state: State, devices: int) -> tuple[Work, ...]:
    """Summarise each device's share of the work that is left, so that a GPU can compile ahead."""
    work = []
    for _, sizes in groupby(state.sizes.values(), lambda size: (size.n - 1).bit_length()):
        left = {size.n: size.n * max(size.goal - size.count, 0) // devices for size in sizes}
        n = max(left, key=left.__getitem__)
        work.append(Work(n, left[n], sum(left.values())))
    return tuple(work)
