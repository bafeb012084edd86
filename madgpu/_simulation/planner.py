"""Making plans ahead of the devices, which a GPU would otherwise wait for."""

from concurrent.futures import ThreadPoolExecutor

from madgpu._cores import usable_cores
from madgpu._engines.plan import Plan
from madgpu._results.state import State

MOST_THREADS = 4  # more would only queue for the GIL


class Planner:
    """Starts at once on each size that lacks a plan, in the order in which the runner asks."""

    def __init__(self, state: State) -> None:
        self._threads = ThreadPoolExecutor(min(usable_cores(), MOST_THREADS), "madgpu-plans")
        self._plans = {
            n: self._threads.submit(state.plan_at, n)
            for n, size in state.sizes.items()
            if size.plan is None
        }

    def plan(self, n: int) -> Plan:
        return self._plans.pop(n).result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
