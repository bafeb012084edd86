"""Where a simulation runs: the --device, --threads and --scheduler options."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

from madgpu._cores import usable_cores
from madgpu._engines.devices import DeviceChoice, open_slots
from madgpu._engines.plan import ENGINES, Plan
from madgpu._errors import DeviceError, UsageError, option
from madgpu._estimators.functions import Unit, functions_among
from madgpu._numbers import parse_whole
from madgpu._results.state import State
from madgpu._simulation import parsing
from madgpu._simulation.pool import LocalPool, Pool, announcement
from madgpu._simulation.user_functions import until
from madgpu._systems import extra_advice
from madgpu._user_code.threads import alone


@dataclass(frozen=True)
class Where:
    device: DeviceChoice
    threads: int | None
    scheduler: str | Path | None

    @classmethod
    def parse(cls, device: str, threads: str | int | None, scheduler: str | None) -> "Where":
        if threads is not None:
            threads = parse_whole(threads, "the number of threads", 1, parsing.MOST_THREADS)
            if scheduler is not None:
                raise UsageError(
                    f"a cluster's workers set their own threads: leave out {option('threads')}"
                )
        address = None if scheduler is None else parsing.parse_address(scheduler)
        return cls(parsing.parse_device(device), threads, address)

    def open(self, states: Sequence[State], say: Callable[[str], None], deadline: float) -> Pool:
        """Open one set of devices for all of these runs."""
        by_engine = {
            engine: [each for each in states if each.engine == engine] for engine in ENGINES
        }
        trials = {engine: _trial(own) for engine, own in by_engine.items() if own}
        if self.scheduler is None:
            pool = LocalPool(open_slots(trials, self.device, self.threads or usable_cores(), say))
            say(announcement(trials, pool.slots().values()))
            return pool
        if not find_spec("distributed"):
            raise DeviceError(f"a scheduler needs Dask: {extra_advice('dask')}")
        from madgpu._simulation.cluster import ClusterPool  # Dask is optional, and slow to load

        units = list(dict.fromkeys(unit for each in states for unit in _units(each, deadline)))
        return ClusterPool(self.scheduler, trials, self.device, units, say)


def _trial(states: Sequence[State]) -> Plan:
    """Make a short plan with the first run's estimators, and every user's function."""
    functions = [each for state in states for each in functions_among(state.estimators)]
    smallest = min(min(state.sizes) for state in states)
    estimators = tuple(dict.fromkeys([*states[0].estimators, *functions]))
    # A user's function need not work at any size that was not asked for.
    n = smallest if functions else min(smallest, 100)
    return replace(states[0], estimators=estimators).plan_at(n)


def _units(state: State, deadline: float) -> Iterator[Unit]:
    """Yield the values by which workers check their copies of users' functions."""
    for function in functions_among(state.estimators):
        function.loaded.pickled()  # or its failure would seem to be each worker's
        for n in until(deadline, state.sizes):
            with alone():  # the planner may be calling it
                unit = function.unit(n)
            yield function.name, n, unit
