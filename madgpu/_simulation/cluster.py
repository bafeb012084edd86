"""A pool of the devices on a Dask cluster's workers.

Each block is pinned to a worker, so that its length suits that worker's speed. The runner, not
Dask, therefore reissues the blocks of a worker that has gone. Everything that waits on the
network runs on the Dask client's event loop, and never holds up a save.
"""

import asyncio
import warnings
from collections.abc import Callable, Coroutine, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar

import distributed
from distributed.versions import VersionMismatchWarning

from madgpu._engines.devices import DeviceChoice
from madgpu._engines.plan import STREAM_VERSION, Block, Plan
from madgpu._errors import DeviceError, warn
from madgpu._estimators.functions import Unit
from madgpu._simulation import worker, worker_checks
from madgpu._simulation.pool import Outcome, announcement

CONNECT_SECONDS = 10
SILENT_SECONDS = 30  # a scheduler that does not answer for this long is lost
POLL_SECONDS = 0.25

NOT_ADAPTIVE = (
    "madgpu uses the workers that are there: an adaptive cluster will not grow, so call scale()."
)

T = TypeVar("T")


class ClusterPool:
    block_seconds = 0.5
    # Dask takes five minutes to give up on a machine that vanishes without closing its sockets.
    patience = 20.0

    def __init__(
        self,
        scheduler: str | Path,
        trials: Mapping[str, Plan],
        choice: DeviceChoice,
        units: Sequence[Unit],
        say: Callable[[str], None],
    ) -> None:
        address = (
            worker_checks.address_in(scheduler, CONNECT_SECONDS)
            if isinstance(scheduler, Path)
            else scheduler
        )
        if address.startswith(("tls:", "wss:")):
            worker_checks.check_certificates()
        self._address, self._units, self._say = address, units, say
        self._last_refusal = ""
        self._jobs: dict[str, worker.Job] = {}
        # For each worker: which GPUs it sees, and its turns at them.
        self._views: dict[str, tuple[object, range]] = {}
        self._job = worker.Job(STREAM_VERSION, trials, choice)
        self._slots: dict[str, str] = {}
        self._news: SimpleQueue[str] = SimpleQueue()
        try:
            # Dask's own warning is a table of every package. `worker_checks` names what matters.
            with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
                self._client: Any = distributed.Client(
                    address, timeout=CONNECT_SECONDS, set_as_default=False
                )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            remedy = "check that it is running" + ", and the certificates" * ("tls" in address[:3])
            raise DeviceError(
                f"cannot reach a Dask scheduler at {address} ({error}): {remedy}"
            ) from error
        if worker_checks.is_adaptive(address):
            warn(NOT_ADAPTIVE)
        self._watcher = self._start(self._watch())

    def slots(self) -> Mapping[str, str]:
        while not self._news.empty():
            self._say(self._news.get())
        if self._watcher.done():
            self._watcher.result()
        return self._slots

    def submit(self, slot: str, block: Block) -> Future[Outcome]:
        return self._start(self._compute(slot.rpartition("#")[0], block))

    def close(self) -> None:
        self._watcher.cancel()
        with suppress(Exception):  # the work is saved, whatever state the cluster is in
            self._client.close(timeout=0.5)

    def _start(self, coroutine: Coroutine[object, object, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)

    async def _call(self, address: str, function: Callable[..., T], *arguments: object) -> T:
        task = self._client.submit(
            function, self._jobs[address], *arguments, workers=[address], pure=False
        )
        try:
            result: T = await task
            return result
        finally:
            task.release()

    async def _compute(self, address: str, block: Block) -> Outcome:
        try:
            return await self._call(address, worker.compute, block)
        except Exception as error:
            if self._client.status != "running":
                raise self._lost() from error
            raise DeviceError(f"the worker at {address} failed: {error}") from error

    async def _watch(self) -> None:
        """Keep the slots in step with the workers. Raise an error when the run cannot go on."""
        greetings: dict[str, asyncio.Task[list[str]]] = {}
        waiting = False
        if problem := await worker_checks.objection(partial(self._ask, None)):
            raise DeviceError(f"cannot use the scheduler at {self._address}: {problem}")
        self._news.put(NOT_ADAPTIVE)
        try:
            while True:
                present = await self._workers()
                for address in greetings.keys() - present.keys():
                    greetings.pop(address).cancel()
                    self._views.pop(address, None)
                    self._news.put(f"The worker at {address} has gone.")
                for address in present.keys() - greetings.keys():
                    greetings[address] = asyncio.create_task(self._greet(address, present[address]))
                answers = {
                    address: task.result() for address, task in greetings.items() if task.done()
                }
                self._slots = {
                    f"{address}#{k}": name
                    for address, names in answers.items()
                    for k, name in enumerate(names)
                }
                if present and len(answers) == len(present) and not self._slots:
                    raise DeviceError(f"every worker was refused, lastly {self._last_refusal}")
                if not present and not waiting:
                    self._news.put(f"Waiting for a worker to join {self._address}.")
                waiting = not present
                await asyncio.sleep(POLL_SECONDS)
        finally:
            for task in greetings.values():
                task.cancel()

    async def _workers(self) -> dict[str, int]:
        """Return the number of threads of each worker, by address."""
        if self._client.status != "running":
            raise self._lost()
        try:
            return dict(
                await asyncio.wait_for(self._client.scheduler.ncores_running(), SILENT_SECONDS)
            )
        except OSError as error:
            raise self._lost() from error

    async def _ask(self, address: str | None, expression: str) -> Any:
        """Evaluate an expression on a worker, or on the scheduler if there is no address."""
        # Dask sees that this is its own event loop, and so returns something to await.
        if address is None:
            try:
                return await self._client.run_on_scheduler(eval, expression, {})
            except OSError as error:
                raise self._lost() from error
        return (await self._client.run(eval, expression, {}, workers=[address]))[address]

    async def _greet(self, address: str, threads: int) -> list[str]:
        """Check a new worker. Return the names of its devices, or none if it is refused."""
        try:
            if problem := await worker_checks.objection(partial(self._ask, address)):
                raise DeviceError(problem)
            view = await self._ask(address, worker_checks.GPU_VIEW)
            taken = {
                turn for other, turns in self._views.values() if other == view for turn in turns
            }
            first = next(turn for turn in count() if taken.isdisjoint(range(turn, turn + threads)))
            self._views[address] = view, range(first, first + threads)
            self._jobs[address] = replace(self._job, first_gpu=first)
            names, notes = await self._call(address, worker.describe, self._units)
        except Exception as error:
            self._views.pop(address, None)
            self._last_refusal = f"the worker at {address}: {error}"
            self._news.put(f"Refusing {self._last_refusal}.")
            return []
        joined = announcement(self._job.trials, names)
        self._news.put(" ".join([joined, *notes]))
        return names

    def _lost(self) -> DeviceError:
        return DeviceError(
            f"lost the scheduler at {self._address}: restart it and resume, with or without it"
        )
