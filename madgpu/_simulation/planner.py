"""Making plans ahead of the devices, which a GPU would otherwise wait for."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from madgpu._cores import usable_cores
from madgpu._engines.plan import Plan
from madgpu._results.state import State

MOST_THREADS = 4  # more would only queue for the GIL


class Planner:
    """Starts at once on each size that lacks a plan, in the order in which the runner asks."""

    def __init__(self, states: Sequence[State]) -> None:
        self._threads = ThreadPoolExecutor(min(usable_cores(), MOST_THREADS), "madgpu-plans")
        lacking = sorted(
            (n, run)
            for run, state in enumerate(states)
            for n, size in state.sizes.items()
            if size.plan is None
        )
        self._plans = {(run, n): self._threads.submit(states[run].plan_at, n) for n, run in lacking}

    def plan(self, run: int, n: int) -> Plan:
        return self._plans.pop((run, n)).result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
