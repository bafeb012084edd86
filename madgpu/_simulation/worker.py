"""What runs on a Dask worker. It keeps its devices open between blocks, and touches no file."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from queue import SimpleQueue

from distributed import get_worker

from madgpu._engines.devices import DeviceChoice, Slot, open_slots, slot_name
from madgpu._engines.plan import STREAM_VERSION, Block, Plan
from madgpu._errors import DeviceError
from madgpu._estimators.functions import Unit, first_changed
from madgpu._simulation.pool import Outcome, timed


@dataclass(frozen=True)
class Job:
    stream_version: int
    trials: Mapping[str, Plan]  # by engine
    choice: DeviceChoice
    first_gpu: int = 0  # a host's workers start at different ones


@dataclass
class _Devices:
    names: list[str]
    notes: list[str]
    idle: SimpleQueue[Slot]


_opened: dict[tuple[object, ...], _Devices] = {}
_opening = threading.Lock()


def describe(job: Job, units: Sequence[Unit]) -> tuple[list[str], list[str]]:
    """Check any users' functions. Return the devices' names, and why any GPU was passed over."""
    estimators = [each for trial in job.trials.values() for each in trial.estimators]
    if changed := first_changed(estimators, units):
        name, n = changed
        raise DeviceError(
            f"its copy of the function {name} gives other values at n = {n}: install the same "
            "version everywhere"
        )
    devices = _devices(job)
    return devices.names, devices.notes


def compute(job: Job, block: Block) -> Outcome:
    idle = _devices(job).idle
    slot = idle.get()
    try:
        outcome = timed(slot[block.engine], block)
        return replace(outcome, device=_with_address(outcome.device))
    finally:
        idle.put(slot)


def _with_address(device: str) -> str:
    return f"{device} at {get_worker().address}"


def _devices(job: Job) -> _Devices:
    if job.stream_version != STREAM_VERSION:
        raise DeviceError(
            f"it has stream version {STREAM_VERSION}, and this run has {job.stream_version}: "
            "install the same madgpu everywhere"
        )
    worker = get_worker()
    threads = worker.state.nthreads
    # The bins tell two functions of one name apart, and do not keep either alive.
    trials = tuple(
        (engine, tuple(each.name for each in trial.estimators), trial.bins)
        for engine, trial in job.trials.items()
    )
    key = worker.address, job.choice, job.first_gpu, trials
    with _opening:
        if key not in _opened:
            opened = _Devices([], [], SimpleQueue())
            turns = range(job.first_gpu, job.first_gpu + threads)
            for slot in open_slots(job.trials, job.choice, threads, opened.notes.append, turns):
                opened.names.append(_with_address(slot_name(slot)))
                opened.idle.put(slot)
            _opened[key] = opened
        return _opened[key]
