"""A simulation from its arguments to its results."""

import math
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, nullcontext, suppress
from pathlib import Path
from typing import TypeVar

from madgpu._engines.plan import STREAM_VERSION, in_order
from madgpu._errors import CheckpointError, warn
from madgpu._estimators import Named
from madgpu._files import PathLike
from madgpu._numbers import parse_flag, parse_whole
from madgpu._parents.reading import read_parent
from madgpu._public import public
from madgpu._results.precision import PILOT
from madgpu._results.results import Results, results_of
from madgpu._results.state import Request, State
from madgpu._simulation import parsing, user_functions
from madgpu._simulation.planner import Planner
from madgpu._simulation.progress import Reporter
from madgpu._simulation.runner import Runner
from madgpu._simulation.saver import Saver
from madgpu._simulation.signals import deferred_signals
from madgpu._simulation.where import Where
from madgpu._storage import checkpoint
from madgpu._storage.lock import sole_writer, tidy
from madgpu._tables.advice import run_line

Given = TypeVar("Given")
Parsed = TypeVar("Parsed")


@public
def simulate(
    path: PathLike | None = None,
    *,
    n: str | int | Iterable[int] | None = None,
    estimators: Named | Iterable[Named] | None = None,
    repetitions: str | float | None = None,
    target_se: str | float | None = None,
    seed: str | int | None = None,
    engine: str | None = None,
    distribution: bool = False,
    parent: object = None,
    device: str = "auto",
    threads: str | int | None = None,
    scheduler: str | None = None,
    max_time: str | float | None = None,
    checkpoint_every: str | float = 30,
    progress: bool = False,
) -> Results:
    """Estimate correction factors by Monte Carlo simulation, as `madgpu run` does.

    If the checkpoint exists, its run is continued or extended, and arguments that are left out keep
    their stored values. Ctrl-C and SIGTERM take effect once the checkpoint is saved. Each argument
    also takes the text of its command-line option.

    Parameters
    ----------
    path : str or path, optional
        The checkpoint: a file, or an s3://, gs:// or az:// URL. Without one, nothing is saved.
    n : int, iterable of int or str, optional
        The sample sizes, such as "2..100,250". The default is the 139 sizes of Akinshin (2022).
    estimators : str, callable or iterable of them, optional
        As in `scale`. The default is "sm,hd,thd-sqrt". Your own function ``f(x, axis=1)`` may also
        be named as "MODULE:NAME" or "FILE.py:NAME", and must be given again to resume.
    repetitions : int or "paper", optional
        The number of samples of each size.
    target_se : float or str, optional
        The standard error at which to stop, in place of `repetitions`. The default, "paper", is
        the precision of Akinshin (2022), and "paper/5" is a fifth of it.
    seed : int, optional
        The seed of the random numbers. The default is 0.
    engine : {"fused", "array"}, optional
        "fused" is the compiled kernel, and the default. "array" uses NumPy or CuPy, and is the only
        engine for your own function.
    distribution : bool, optional
        Whether to tally the histograms that intervals and cutoffs need. Give it when the checkpoint
        is new. The default precision is then a million repetitions.
    parent : distribution or str, optional
        The distribution to sample in place of the normal: one of SciPy's continuous distributions,
        any object with ``ppf`` and ``isf``, or text such as "t(3)" or "FILE.py:NAME". Such a run
        always tallies. The checkpoint keeps the parent, so it need not be given again.
    $where
    max_time : float or str, optional
        The time after which to save and return unfinished results: seconds, or text such as "90m".
    checkpoint_every : float or str, optional
        The time between saves.
    $progress

    Returns
    -------
    Results
        The estimates. Pass them to the other functions as `factors`.

    Examples
    --------
    >>> import madgpu
    >>> results = madgpu.simulate("small.h5", n=[5, 10], repetitions=100_000, device="cpu")
    >>> round(results.estimate(10, "hd").factor, 3)
    1.553
    """
    request = Request(
        _if_given(parsing.parse_sizes, n),
        _if_given(parsing.parse_estimators, estimators),
        parsing.parse_precision(repetitions, target_se),
        None if seed is None else parse_whole(seed, "the seed", 0, 2**64 - 1),
        _if_given(parsing.parse_engine, engine),
        parse_flag(distribution, "distribution", ". To sample a distribution, use `parent`"),
        read_parent(parent),
    )
    return carry_out(
        request,
        path,
        device=device,
        threads=threads,
        scheduler=scheduler,
        max_time=max_time,
        checkpoint_every=checkpoint_every,
        progress=progress,
    )


def carry_out(
    request: Request | None,
    path: PathLike | None,
    *,
    device: str,
    threads: str | int | None,
    scheduler: str | None,
    max_time: str | float | None,
    checkpoint_every: str | float,
    progress: bool,
) -> Results:
    """Run a simulation until it finishes or is stopped. With no request, resume the checkpoint."""
    where = Where.parse(device, threads, scheduler)
    limit = math.inf if max_time is None else parsing.parse_seconds(max_time, "the time limit")
    deadline = time.monotonic() + limit
    interval = parsing.parse_seconds(checkpoint_every, "the checkpoint interval")
    file = _if_given(checkpoint.place, path)

    reporter = Reporter(progress)
    stamp = _stamp(file)
    state, stored = _starting_state(file, request, deadline)
    if state is stored:
        if isinstance(file, Path):
            tidy(file)
        reporter.say(f"Nothing to do: {file} is already finished.")
        return results_of(state, file)
    if stored:
        _tell_of_lower_goals(state, stored, reporter.say)

    with ExitStack() as signals, ExitStack() as resources:
        if isinstance(file, Path):
            resources.enter_context(sole_writer(file))
            if _stamp(file) != stamp:  # a writer saved before the lock
                state, _ = _starting_state(file, request, deadline)
        user_functions.vet(state, deadline)
        planner = resources.enter_context(closing(Planner([state])))  # busy while the devices open
        pool = resources.enter_context(closing(where.open([state], reporter.say, deadline)))
        resources.enter_context(closing(reporter))
        runner = Runner([state], pool, planner)
        # Until here a signal may act at once, because there is nothing to lose.
        saver = Saver(file, state, interval, reporter.say) if file else None
        received = signals.enter_context(deferred_signals())
        has_checked_target = False
        with closing(saver) if saver else nullcontext():
            while not (runner.finished or received or time.monotonic() > deadline):
                reporter.update(runner)
                runner.step()
                has_checked_target = has_checked_target or _check_target(state)
                if saver:
                    saver.tend()
        if file and not state.finished:
            line = run_line(str(file), state.estimators, {})
            reporter.say(f"Stopped and saved. To carry on, run {line}.")
    return results_of(state, file)


@public
def load(path: PathLike) -> Results:
    """Read the results in a checkpoint, finished or not.

    This never disturbs a running simulation, and never runs code that the checkpoint names.

    Parameters
    ----------
    path : str or path
        The checkpoint: a file, or an s3://, gs:// or az:// URL.

    Returns
    -------
    Results
        The estimates so far.

    Examples
    --------
    >>> import madgpu
    >>> results = madgpu.simulate("small.h5", n=[5, 10], repetitions=100_000, device="cpu")
    >>> madgpu.load("small.h5").sizes
    (5, 10)
    """
    file = checkpoint.place(path)
    return results_of(checkpoint.load(file), file)


def _if_given(parse: Callable[[Given], Parsed], value: Given | None) -> Parsed | None:
    return None if value is None else parse(value)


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
