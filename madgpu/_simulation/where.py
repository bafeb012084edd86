"""Where a simulation runs: the --device, --threads and --scheduler options."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from madgpu._cores import usable_cores
from madgpu._engines.devices import DeviceChoice, open_devices
from madgpu._errors import DeviceError, UsageError, option
from madgpu._estimators.functions import functions_among
from madgpu._numbers import parse_whole
from madgpu._results.state import State
from madgpu._simulation import parsing
from madgpu._simulation.pool import LocalPool, Pool, describe
from madgpu._simulation.user_functions import until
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

    def open(self, state: State, say: Callable[[str], None], deadline: float) -> Pool:
        # A short trial is quick, but a user's function need not work at any other size.
        smallest = min(state.sizes)
        trial = state.plan_at(smallest if functions_among(state.estimators) else min(smallest, 100))
        if self.scheduler is not None:
            if not find_spec("distributed"):
                raise DeviceError(
                    "a scheduler needs Dask: in madgpu's folder, run `pip install '.[dask]'`"
                )
            from madgpu._simulation.cluster import ClusterPool  # Dask is optional, and slow to load

            units = []
            for function in functions_among(state.estimators):
                function.loaded.pickled()  # or its failure would seem to be each worker's
                for n in until(deadline, state.sizes):
                    with alone():  # the planner may be calling it
                        units.append((function.name, n, function.unit(n)))
            return ClusterPool(self.scheduler, state.engine, self.device, trial, units, say)
        threads = self.threads or usable_cores()
        pool = LocalPool(open_devices(state.engine, self.device, threads, trial, say))
        say(f"Running the {state.engine} engine on {describe(pool.slots().values())}.")
        return pool
