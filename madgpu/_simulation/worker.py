"""What runs on a Dask worker. It keeps its devices open between blocks, and touches no file."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from queue import SimpleQueue

from distributed import get_worker

from madgpu._engines.devices import DeviceChoice, open_devices
from madgpu._engines.plan import STREAM_VERSION, Block, Device, Plan
from madgpu._errors import DeviceError
from madgpu._estimators.functions import Unit, first_changed
from madgpu._simulation.pool import Outcome, timed


@dataclass(frozen=True)
class Job:
    stream_version: int
    engine: str
    choice: DeviceChoice
    trial: Plan
    first_gpu: int = 0  # a host's workers start at different ones


@dataclass
class _Devices:
    names: list[str]
    notes: list[str]
    idle: SimpleQueue[Device]


_opened: dict[tuple[object, ...], _Devices] = {}
_opening = threading.Lock()


def describe(job: Job, units: Sequence[Unit]) -> tuple[list[str], list[str]]:
    """Check any users' functions. Return the devices' names, and why any GPU was passed over."""
    if changed := first_changed(job.trial.estimators, units):
        name, n = changed
        raise DeviceError(
            f"its copy of the function {name} gives other values at n = {n}: install the same "
            "version everywhere"
        )
    devices = _devices(job)
    return devices.names, devices.notes


def compute(job: Job, block: Block) -> Outcome:
    idle = _devices(job).idle
    device = idle.get()
    try:
        return replace(timed(device, block), device=_full_name(device))
    finally:
        idle.put(device)


def _full_name(device: Device) -> str:
    return f"{device.name} at {get_worker().address}"


def _devices(job: Job) -> _Devices:
    if job.stream_version != STREAM_VERSION:
        raise DeviceError(
            f"it has stream version {STREAM_VERSION}, and this run has {job.stream_version}: "
            "install the same madgpu everywhere"
        )
    worker = get_worker()
    threads = worker.state.nthreads
    # The bins tell two functions of one name apart, and do not keep either alive.
    names = tuple(each.name for each in job.trial.estimators)
    key = worker.address, job.engine, job.choice, job.first_gpu, names, job.trial.bins
    with _opening:
        if key not in _opened:
            opened = _Devices([], [], SimpleQueue())
            say = opened.notes.append
            for device in open_devices(
                job.engine,
                job.choice,
                threads,
                job.trial,
                say,
                range(job.first_gpu, job.first_gpu + threads),
            ):
                opened.names.append(_full_name(device))
                opened.idle.put(device)
            _opened[key] = opened
        return _opened[key]
