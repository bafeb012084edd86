"""Hands out blocks to a pool, and folds their sums into the state in order."""

import heapq
import time
from collections import Counter, deque
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, replace
from itertools import groupby
from queue import Empty, SimpleQueue

from madgpu._engines.plan import Block, Work
from madgpu._errors import DeviceError
from madgpu._results.precision import PILOT
from madgpu._results.state import State
from madgpu._simulation.planner import Planner
from madgpu._simulation.pool import Outcome, Pool

# A device's first block at each size measures its speed, and is cheap to replay on a CPU.
FIRST_BLOCK_NORMALS = 2**21
BLOCKS_PER_SLOT = 2  # one being computed, and one ready to follow it
OUTLOOK_SECONDS = 0.2  # between summaries of the work that is left
TURN_SECONDS = 0.05  # the longest that `step` should keep its caller from a signal or a save


@dataclass
class _InFlight:
    slot: str
    device: str
    block: Block
    overdue_at: float
    reissued: bool = False


class Runner:
    """Call `step` until `finished`. Between steps, the state can be saved.

    A block that arrives early waits here for those before it, so a size's sums never have a gap,
    and a block that is computed twice counts once.
    """

    def __init__(self, state: State, pool: Pool, planner: Planner) -> None:
        self._state, self._pool, self._planner = state, pool, planner
        # A heap of (past the pilot, n, first, end). Pilots go first: they size up the whole job.
        self._spans: list[tuple[bool, int, int, int]] = []
        self._span_ends: dict[int, int] = {}
        self._again: deque[Block] = deque()
        self._in_flight: dict[Future[Outcome], _InFlight] = {}
        self._arrivals: SimpleQueue[Future[Outcome]] = SimpleQueue()
        self._early: dict[tuple[int, int], Outcome] = {}
        self._pace: dict[tuple[str, int], tuple[int, int]] = {}  # (device, n): (count, grain)
        self._outlook: tuple[Work, ...] = ()
        self._outlook_due = 0.0
        for n in state.sizes:
            self._open_span(n)

    @property
    def finished(self) -> bool:
        return not self._span_ends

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

    def _open_span(self, n: int) -> None:
        """Queue a size's repetitions up to its next goal, unless it is finished."""
        size = self._state.sizes[n]
        self._span_ends.pop(n, None)
        if not size.finished:
            end = min(size.goal, PILOT) if size.count < PILOT else size.goal
            self._span_ends[n] = end
            heapq.heappush(self._spans, (end > PILOT, n, size.count, end))

    def _hand_out(self, slots: Mapping[str, str]) -> None:
        load = Counter(flight.slot for flight in self._in_flight.values())
        stuck = {flight.slot for flight in self._in_flight.values() if flight.reissued}
        stop_at = time.monotonic() + TURN_SECONDS  # a plan may not be ready
        for depth in range(BLOCKS_PER_SLOT):
            for slot, device in slots.items():
                if not (self._again or self._spans) or time.monotonic() > stop_at:
                    return
                if load[slot] <= depth and slot not in stuck:
                    block = self._again.popleft() if self._again else self._cut(device, len(slots))
                    future = self._pool.submit(slot, block)
                    overdue_at = time.monotonic() + self._pool.patience
                    self._in_flight[future] = _InFlight(slot, device, block, overdue_at)
                    future.add_done_callback(self._arrivals.put)
                    load[slot] += 1

    def _cut(self, device: str, slot_count: int) -> Block:
        """Cut the next block from the work that is left, at a length that suits this device."""
        state = self._state
        past_pilot, n, first, end = heapq.heappop(self._spans)
        plan = state.sizes[n].plan
        if plan is None:
            plan = self._planner.plan(n)
            state.sizes[n] = replace(state.sizes[n], plan=plan)

        count, grain = self._pace.get((device, n), (max(64, FIRST_BLOCK_NORMALS // n), 1))
        if not self._spans:  # nothing else to do: share out the rest
            count = min(count, max((end - first) // slot_count, count // 16))
        stop = min(end, max((first + count) // grain, first // grain + 1) * grain)
        if stop < end:
            heapq.heappush(self._spans, (past_pilot, n, stop, end))
        if (now := time.monotonic()) > self._outlook_due:
            self._outlook, self._outlook_due = outlook(state, slot_count), now + OUTLOOK_SECONDS
        left = n * (end - stop) // slot_count
        return Block(plan, state.seed, first, stop - first, left, self._outlook)

    def _reissue_lost(self, slots: Mapping[str, str]) -> None:
        now = time.monotonic()
        for future, flight in list(self._in_flight.items()):
            gone = flight.slot not in slots or future.cancelled()
            if (gone or now > flight.overdue_at) and not flight.reissued:
                flight.reissued = True
                self._again.append(flight.block)
            if gone:
                del self._in_flight[future]
                future.cancel()

    def _receive(self, future: Future[Outcome]) -> None:
        if future.cancelled() or not (flight := self._in_flight.pop(future, None)):
            return
        outcome, block, sizes = future.result(), flight.block, self._state.sizes
        n = block.plan.n
        if outcome.sums.count != block.count:
            raise DeviceError(
                f"{outcome.device} counted {outcome.sums.count} repetitions in a block of "
                f"{block.count}, which was not stored: use another device"
            )
        count = int(block.count * self._pool.block_seconds / max(outcome.seconds, 1e-6))
        self._pace[flight.device, n] = count, outcome.grain

        if block.first >= sizes[n].count:
            self._early[n, block.first] = outcome
        while computed := self._early.pop((n, sizes[n].count), None):
            sizes[n] = sizes[n].extended(computed.device, computed.sums)
        if sizes[n].count == self._span_ends.get(n):
            self._open_span(n)
            _ = sizes[n].estimates  # now, rather than thousands at once in the save before a stop


def outlook(state: State, devices: int) -> tuple[Work, ...]:
    """Summarise each device's share of the work that is left, so that a GPU can compile ahead."""
    work = []
    for _, sizes in groupby(state.sizes.values(), lambda size: (size.n - 1).bit_length()):
        left = {size.n: size.n * max(size.goal - size.count, 0) // devices for size in sizes}
        n = max(left, key=left.__getitem__)
        work.append(Work(n, left[n], sum(left.values())))
    return tuple(work)
