"""A dry run: the start of the real run, in memory, and what it says about the rest."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from madgpu._engines.plan import in_order
from madgpu._errors import UsageError
from madgpu._results.report import Report
from madgpu._results.state import State
from madgpu._simulation.jobs import Job, Session
from madgpu._simulation.progress import duration
from madgpu._simulation.runner import Runner
from madgpu._storage import checkpoint

# A trial lasts until every size has been timed, but within these seconds.
SHORTEST, LONGEST = 2.0, 15.0


def forecast(jobs: Sequence[Job], session: Session) -> Report:
    """Time the devices on some jobs, and say what finishing them should take and give."""
    states = [job.state for job in jobs]
    unfinished = [state for state in states if not state.finished]
    sizes = len({n for state in unfinished for n in state.normals_left()})
    lines = ["Work left: none."]
    if unfinished:
        stored, start = sum(state.normals()[0] for state in unfinished), time.monotonic()
        with session.runner(unfinished) as runner:
            seconds = _seconds_after_a_trial(runner, session.deadline)
            seconds += time.monotonic() - start
        drawn = sum(state.normals()[0] for state in unfinished) - stored
        left = drawn + sum(sum(state.normals_left().values()) for state in unfinished)
        where = "1 size" if sizes == 1 else f"{sizes:,} sizes"
        where += f" in {len(unfinished)} checkpoints" if len(unfinished) > 1 else ""
        lines = [
            f"Work left: {left:.2g} random values, at {where}.",
            f"Time: about {duration(max(seconds, 1))}.",
        ]
    lines += _errors(states)
    megabytes = sum(_bytes_when_finished(state) for state in states) / 1e6
    lines.append(f"Space on disk: about {megabytes:.{2 if megabytes < 10 else 0}f} MB.")
    return Report(True, (*lines, "This was a dry run, so no file was created or changed."))


def _seconds_after_a_trial(runner: Runner, deadline: float) -> float:
    """Work for a short time, and return the seconds that are then left."""
    start = time.monotonic()
    deadline = max(deadline, start + 2 * LONGEST)  # which matters only if no device answers
    while not runner.finished and (now := time.monotonic()) < deadline:
        is_long_enough = now > start + (SHORTEST if runner.passes.is_past_first_pass else LONGEST)
        if is_long_enough and runner.seconds_left() is not None:
            break
        runner.step()
    if (seconds := runner.seconds_left()) is None:
        raise UsageError("no device was timed within the time limit: give it longer")
    return seconds


def _errors(states: Sequence[State]) -> Iterator[str]:
    """Yield a line for each estimator, with the standard errors that its factors should end on."""
    errors: dict[str, list[tuple[float, int]]] = defaultdict(list)
    for state in states:
        order = in_order(state.estimators)
        for size in state.sizes.values():
            if not (size.estimates and size.expected):
                continue
            for estimator in state.estimators:
                k = order.index(estimator)
                is_exact = k == 0 and state.sampling.has_known_values
                se = 0.0 if is_exact else replace(size.estimates[k].best, count=size.expected).se
                if not math.isnan(se):
                    errors[estimator.name].append((se, size.n))
    for name, found in errors.items():
        (least, _), (most, n) = min(found), max(found)
        if not most:
            yield f"Standard errors of {name}: none, as its factors are exact."
        elif f"{least:.1e}" == f"{most:.1e}":
            yield f"Standard errors of {name}: {most:.1e}."
        else:
            yield f"Standard errors of {name}: {least:.1e} to {most:.1e}, the largest at n = {n}."


def _bytes_when_finished(state: State) -> int:
    """Return the size of a checkpoint. Sizes that have not begun are taken to be like the last."""
    sizes, begun = {}, None
    for n, size in state.sizes.items():
        begun = size if size.count else begun
        sizes[n] = size if size.count or not begun else replace(begun, n=n)
    return len(checkpoint.encoded(replace(state, sizes=sizes), for_upload=False))
