"""Working on checkpoints: reading them, opening devices, and saving until the work stops."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from madgpu._engines.plan import STREAM_VERSION, in_order
from madgpu._errors import CheckpointError, warn
from madgpu._results.precision import PILOT
from madgpu._results.state import Request, State
from madgpu._simulation import parsing, user_functions
from madgpu._simulation.planner import Planner
from madgpu._simulation.progress import Reporter
from madgpu._simulation.runner import Runner
from madgpu._simulation.saver import Saver, saving_thread
from madgpu._simulation.signals import deferred_signals
from madgpu._simulation.where import Where
from madgpu._storage import checkpoint
from madgpu._storage.lock import sole_writer


@dataclass(frozen=True)
class Session:
    """The options of one call that do not change its results."""

    where: Where
    deadline: float
    save_interval: float
    reporter: Reporter

    @classmethod
    def parse(
        cls,
        device: str,
        threads: str | int | None,
        scheduler: str | None,
        max_time: str | float | None,
        checkpoint_every: str | float,
        progress: bool,
    ) -> Self:
        where = Where.parse(device, threads, scheduler)
        limit = math.inf if max_time is None else parsing.parse_seconds(max_time, "the time limit")
        interval = parsing.parse_seconds(checkpoint_every, "the checkpoint interval")
        return cls(where, time.monotonic() + limit, interval, Reporter(progress))

    @contextmanager
    def runner(self, states: Sequence[State]) -> Iterator[Runner]:
        """Vet any users' functions, open the devices, and yield a runner for these states."""
        for state in states:
            user_functions.vet(state, self.deadline)
        with (
            closing(Planner(states)) as planner,  # busy while the devices open
            closing(self.where.open(states, self.reporter.say, self.deadline)) as pool,
            closing(self.reporter),
        ):
            yield Runner(states, pool, planner)


class Job:
    """A checkpoint, and the state that a request makes of it. With no request, it must exist."""

    def __init__(
        self, file: checkpoint.Place | None, request: Request | None, deadline: float
    ) -> None:
        self.file, self._request, self._deadline = file, request, deadline
        self._stamp = _stamp(file)
        self.state, self.stored = _starting_state(file, request, deadline)

    @property
    def has_work(self) -> bool:
        return self.state is not self.stored

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers from a file on disk. A bucket refuses them at each save instead."""
        with ExitStack() as stack:
            if isinstance(self.file, Path):
                stack.enter_context(sole_writer(self.file))
                if _stamp(self.file) != self._stamp:  # a writer saved before the lock
                    self.state, _ = _starting_state(self.file, self._request, self._deadline)
            yield


def work_on(jobs: Sequence[Job], session: Session, farewell: Callable[[], str]) -> None:
    """Advance some jobs together until they finish or are stopped. A stop prints `farewell`."""
    reporter = session.reporter
    for job in jobs:
        if job.stored:
            _tell_of_lower_goals(job.state, job.stored, reporter.say)
    with ExitStack() as signals, ExitStack() as resources:
        for job in jobs:
            resources.enter_context(job.locked())
        runner = resources.enter_context(session.runner([job.state for job in jobs]))
        thread = resources.enter_context(saving_thread())
        # Until the first saves are done a signal may act at once, as there is nothing to lose.
        savers = [
            Saver(job.file, job.state, session.save_interval, reporter.say, thread)
            for job in jobs
            if job.file
        ]
        received = signals.enter_context(deferred_signals())
        unchecked = list(runner.states)
        with ExitStack() as last_saves:
            for saver in savers:
                last_saves.callback(saver.close)
            while not (runner.finished or received or time.monotonic() > session.deadline):
                reporter.update(runner)
                runner.step()
                unchecked = [state for state in unchecked if not _check_target(state)]
                for saver in savers:
                    saver.tend()
        if savers and not all(state.finished for state in runner.states):
            reporter.say(farewell())


def _starting_state(
    file: checkpoint.Place | None, request: Request | None, deadline: float
) -> tuple[State, State | None]:
    """Return the state to work on, and the stored one. If there is no work, they are one object."""
    read = checkpoint.load_if_there if request else checkpoint.load
    stored = read(file) if file else None
    request = user_functions.load_functions(request or Request(), stored)
    state = request.applied_to(stored)
    if state.stream_version != STREAM_VERSION and not state.finished:
        raise CheckpointError(f"{file} has another stream version: export it, or use a new file")
    user_functions.refuse_changes(request, state, deadline)
    if stored and state == stored and state.finished:
        return stored, stored
    return user_functions.with_code(state, request, file), stored


def _tell_of_lower_goals(state: State, stored: State, say: Callable[[str], None]) -> None:
    pairs = [(old, state.sizes[n]) for n, old in stored.sizes.items()]
    if lowered := [
        (old, new) for old, new in pairs if not old.finished and new.asks_less_than(old)
    ]:
        old, new = lowered[0]
        say(
            f"This lowers the goal at {len(lowered)} of {len(pairs)} sizes: at n = {old.n}, from "
            f"{old.precision} to {new.precision}."
        )
    if any(new.precision != old.precision and new.count > new.goal for old, new in pairs):
        say("Some sizes already have more repetitions than were asked for, and keep them.")


def _check_target(state: State) -> bool:
    """Warn if a parent's table keeps a factor from its target. Return False if it is too early."""
    sizes = [
        size
        for size in state.sizes.values()
        if state.sampling.distribution
        and size.precision.kind == "se"
        and not size.precision.of_paper
    ]
    if any(size.count < PILOT for size in sizes):
        return False
    for size in sizes:
        target = size.precision.value
        for estimator, (_, best) in zip(in_order(state.estimators), size.estimates, strict=True):
            if math.hypot(max(target, best.least_se), best.table_se) > 1.1 * target:
                floor = math.hypot(best.least_se, best.table_se)
                warn(
                    f"at n = {size.n}, the parent's table gives the factor of {estimator.name} an "
                    f"error of {floor:.1e}, which no repetitions remove, so its standard error "
                    f"will stay above the target of {target:g}: ask for {3 * floor:.1e} or more"
                )
                return True
    return True


def _stamp(file: checkpoint.Place | None) -> tuple[int, int] | None:
    """Return a local file's inode and time, which change whenever it is saved."""
    with suppress(OSError):
        if isinstance(file, Path):
            status = file.stat()
            return status.st_ino, status.st_mtime_ns
    return None
