"""Choosing the devices of this machine."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

from madgpu._engines import cuda
from madgpu._engines.array import ArrayEngine
from madgpu._engines.array_cuda import ArrayCuda
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.fused_cuda import FusedCuda
from madgpu._engines.native import native
from madgpu._engines.plan import Block, Device, Plan
from madgpu._errors import DeviceError, SelfCheckError


@dataclass(frozen=True)
class DeviceChoice:
    kind: str = "auto"  # or "cpu" or "cuda"
    gpus: tuple[int, ...] = ()  # all of them, if empty


Slot = Mapping[str, Device]  # a GPU or a CPU thread, as each engine uses it


def open_slots(
    trials: Mapping[str, Plan],
    choice: DeviceChoice,
    threads: int,
    say: Callable[[str], None],
    turns: range | None = None,
) -> list[Slot]:
    """Open the devices of each engine that has a trial plan. The first decides their number."""
    say_once = cache(say)  # every engine may pass over a GPU for one reason
    opened = {
        engine: open_devices(engine, choice, threads, trial, say_once, turns)
        for engine, trial in trials.items()
    }
    count = len(next(iter(opened.values())))
    return [{engine: own[k % len(own)] for engine, own in opened.items()} for k in range(count)]


def slot_name(slot: Slot) -> str:
    return next(iter(slot.values())).name


def open_devices(
    engine: str,
    choice: DeviceChoice,
    threads: int,
    trial: Plan,
    say: Callable[[str], None],
    turns: range | None = None,
) -> list[Device]:
    """Open a device for each usable GPU, or else one for each CPU thread.

    Each GPU first has to compute a trial block. `turns` shares a host's GPUs between Dask workers:
    at most `len(turns)` are opened, starting at `turns.start` and wrapping round.
    """
    if engine == "fused":
        native()  # a GPU needs it too, for its self-check
    if choice.kind != "cpu":
        try:
            return cuda.in_own_thread(lambda: _open_gpus(engine, choice, trial, say, turns))
        except DeviceError as error:
            if _fatal(error, choice):
                raise
            say(f"Not using a GPU: {error}.")
    return [FusedCpu() if engine == "fused" else ArrayEngine() for _ in range(threads)]


def _fatal(error: DeviceError, choice: DeviceChoice) -> bool:
    return choice.kind == "cuda" or isinstance(error, SelfCheckError)


def _open_gpus(
    engine: str, choice: DeviceChoice, trial: Plan, say: Callable[[str], None], turns: range | None
) -> list[Device]:
    cupy = cuda.import_cupy()
    count = cuda.count_gpus(cupy)
    if missing := [index for index in choice.gpus if index >= count]:
        raise DeviceError(f"there is no cuda:{missing[0]}: choose from 0 to {count - 1}")
    devices: list[Device] = []
    indices, turns = deque(choice.gpus or range(count)), turns or range(count)
    indices.rotate(-turns.start)
    for index in indices:
        if len(devices) == len(turns):
            break
        try:
            device = (FusedCuda if engine == "fused" else ArrayCuda)(cupy, index)
            if isinstance(device, ArrayCuda):
                device.vet(trial)
            device.compute(Block(trial, 0, 0, 1))
            devices.append(device)
        except DeviceError as error:
            if _fatal(error, choice) or (index == indices[-1] and not devices):
                raise
            say(f"Passing over {error}.")
    return devices
