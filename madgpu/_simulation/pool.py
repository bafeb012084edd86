"""Where blocks are computed: the interface that the runner uses, and this machine's devices."""

import math
import time
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol

from madgpu._engines.devices import Slot, slot_name
from madgpu._engines.plan import Block, Device
from madgpu._engines.sums import Sums


@dataclass(frozen=True)
class Outcome:
    device: str
    sums: Sums
    seconds: float
    grain: int


def timed(device: Device, block: Block) -> Outcome:
    start = time.perf_counter()
    sums = device.compute(block)
    return Outcome(device.name, sums, time.perf_counter() - start, device.grain(block.plan.n))


class Pool(Protocol):
    """A set of slots, each of which computes one block at a time."""

    block_seconds: float  # how long a block should take
    patience: float  # the seconds after which a block is also given to another slot

    def slots(self) -> Mapping[str, str]:
        """Return the name of each slot's device. Slots may come and go."""

    def submit(self, slot: str, block: Block) -> Future[Outcome]: ...

    def close(self) -> None: ...


class LocalPool:
    """A thread for each device. The engines release the GIL while they compute."""

    block_seconds = 0.1
    patience = math.inf

    def __init__(self, slots: Sequence[Slot]) -> None:
        self._slots = {str(k): slot for k, slot in enumerate(slots)}
        self._threads = {key: ThreadPoolExecutor(1, "madgpu") for key in self._slots}

    def slots(self) -> Mapping[str, str]:
        return {key: slot_name(slot) for key, slot in self._slots.items()}

    def submit(self, slot: str, block: Block) -> Future[Outcome]:
        return self._threads[slot].submit(timed, self._slots[slot][block.engine], block)

    def close(self) -> None:
        for thread in self._threads.values():
            thread.shutdown(wait=False, cancel_futures=True)


def announcement(engines: Collection[str], devices: Iterable[str]) -> str:
    """Say what runs where."""
    counts = Counter(devices)
    where = ", ".join(name if k == 1 else f"{name} × {k} threads" for name, k in counts.items())
    what = "engine" if len(engines) == 1 else "engines"
    return f"Running the {' and '.join(engines)} {what} on {where}."
