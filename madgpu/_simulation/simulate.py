"""A simulation from its arguments to its results."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Literal, TypeVar, overload

from madgpu._estimators import Named
from madgpu._files import PathLike
from madgpu._numbers import parse_flag, parse_whole
from madgpu._parents.reading import read_parent
from madgpu._public import public
from madgpu._results.report import Report
from madgpu._results.results import Results, results_of
from madgpu._results.state import Request
from madgpu._simulation import parsing
from madgpu._simulation.forecast import forecast
from madgpu._simulation.jobs import Job, Session, work_on
from madgpu._storage import checkpoint
from madgpu._storage.lock import tidy
from madgpu._tables.advice import run_line

Given = TypeVar("Given")
Parsed = TypeVar("Parsed")


@overload
def simulate(
    path: PathLike | None = ...,
    *,
    n: str | int | Iterable[int] | None = ...,
    estimators: Named | Iterable[Named] | None = ...,
    repetitions: str | float | None = ...,
    target_se: str | float | None = ...,
    seed: str | int | None = ...,
    engine: str | None = ...,
    distribution: bool = ...,
    parent: object = ...,
    device: str = ...,
    threads: str | int | None = ...,
    scheduler: str | None = ...,
    max_time: str | float | None = ...,
    checkpoint_every: str | float = ...,
    progress: bool = ...,
    dry_run: Literal[False] = ...,
) -> Results: ...


@overload
def simulate(
    path: PathLike | None = ...,
    *,
    n: str | int | Iterable[int] | None = ...,
    estimators: Named | Iterable[Named] | None = ...,
    repetitions: str | float | None = ...,
    target_se: str | float | None = ...,
    seed: str | int | None = ...,
    engine: str | None = ...,
    distribution: bool = ...,
    parent: object = ...,
    device: str = ...,
    threads: str | int | None = ...,
    scheduler: str | None = ...,
    max_time: str | float | None = ...,
    checkpoint_every: str | float = ...,
    progress: bool = ...,
    dry_run: Literal[True],
) -> Report: ...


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
    dry_run: bool = False,
) -> Results | Report:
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
    $dry_run

    Returns
    -------
    Results or Report
        The estimates. Pass them to the other functions as `factors`. A dry run gives its forecast.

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
    session = Session.parse(device, threads, scheduler, max_time, checkpoint_every, progress)
    job = Job(_if_given(checkpoint.place, path), request, session.deadline)
    return forecast([job], session) if parse_flag(dry_run, "dry_run") else carry_out(job, session)


def carry_out(job: Job, session: Session) -> Results:
    """Run a simulation until it finishes or is stopped."""

    def farewell() -> str:
        line = run_line(str(job.file), job.state.estimators, {})
        return f"Stopped and saved. To carry on, run {line}."

    if job.has_work:
        work_on([job], session, farewell)
    else:
        if isinstance(job.file, Path):
            tidy(job.file)
        session.reporter.say(f"Nothing to do: {job.file} is already finished.")
    return results_of(job.state, job.file)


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
