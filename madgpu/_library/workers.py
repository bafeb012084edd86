"""Working on the pieces of the data in several threads, with the results and warnings of one.

Whatever depends on the order of the pieces, such as a lookup that may warn, is handed back to the
calling thread. That thread serves the pieces strictly in turn.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from functools import partial, wraps
from itertools import chain, islice
from queue import Empty, SimpleQueue
from typing import NamedTuple, ParamSpec, TypeVar

from madgpu._cores import usable_cores
from madgpu._errors import UsageError
from madgpu._estimators import Estimator
from madgpu._numbers import whole

Piece = TypeVar("Piece")
Answer = TypeVar("Answer")
Arguments = ParamSpec("Arguments")

MOST_WORKERS = 1024
AHEAD = 2  # pieces for each worker, that may be begun before the oldest is done
POLL_SECONDS = 0.1


class _Turn(NamedTuple):
    """A worker's line to the calling thread, for one piece."""

    calls: SimpleQueue[Callable[[], object] | None]  # None ends the piece
    abandoned: threading.Event


_turn: ContextVar[_Turn | None] = ContextVar("turn", default=None)


def parse_workers(workers: object) -> int:
    """Read a number of threads as SciPy does: -1 is every usable core, and -2 all but one."""
    if workers is None or (type(workers) is int and workers == 1):
        return 1
    count = whole(workers)
    if count is not None and count < 0:
        count += usable_cores() + 1
    if count is None or isinstance(workers, bool) or not 1 <= count <= MOST_WORKERS:
        raise UsageError(
            f"workers must be a number of threads from 1 to {MOST_WORKERS:,}, or -1 for every "
            f"usable core, not {workers!r}"
        )
    return count


def workers_for(estimator: Estimator, workers: object) -> int:
    """Read the number of threads. A user's function gets one, as it may not be safe with more."""
    count = parse_workers(workers)
    return 1 if estimator.is_users else count


def for_each(work: Callable[[Piece], object], pieces: Iterable[Piece], workers: int) -> None:
    """Call a function on every piece. It must write its results where no other piece does."""
    if workers > 1:
        first_two = list(islice(pieces := iter(pieces), 2))
        pieces, workers = chain(first_two, pieces), workers if len(first_two) == 2 else 1
    if workers == 1:
        for piece in pieces:
            work(piece)
        return
    threads, abandoned = ThreadPoolExecutor(workers, "madgpu-worker"), threading.Event()
    begun: deque[_Turn] = deque()
    try:
        for piece in pieces:
            begun.append(_Turn(SimpleQueue(), abandoned))
            threads.submit(copy_context().run, _work_on, partial(work, piece), begun[-1])
            if len(begun) > AHEAD * workers:
                _serve(begun.popleft())
        while begun:
            _serve(begun.popleft())
    finally:
        abandoned.set()
        threads.shutdown(wait=False, cancel_futures=True)


def in_turn(function: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Make a function run on the calling thread, in the order of the pieces. No worker waits."""

    @wraps(function)
    def handed_back(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        if turn := _turn.get():
            turn.calls.put(partial(function, *arguments, **keywords))
        else:
            function(*arguments, **keywords)

    return handed_back


def ask(question: Callable[[], Answer]) -> Answer:
    """Call a function on the calling thread, in the order of the pieces, and wait for it."""
    if not (turn := _turn.get()):
        return question()
    answer: Future[Answer] = Future()
    turn.calls.put(lambda: answer.set_result(question()))
    while wait([answer], POLL_SECONDS).not_done:
        stop_if_abandoned()
    return answer.result()


def stop_if_abandoned() -> None:
    """End a worker's piece if its call has ended, by Ctrl-C or an error. Native code asks too."""
    if (turn := _turn.get()) and turn.abandoned.is_set():
        raise CancelledError


def _work_on(work: Callable[[], object], turn: _Turn) -> None:
    _turn.set(turn)
    try:
        work()
    except BaseException as error:
        turn.calls.put(partial(_raise, error))
    turn.calls.put(None)


def _raise(error: BaseException) -> None:
    raise error


def _serve(turn: _Turn) -> None:
    """Make a piece's calls until it is done. On Windows, Ctrl-C cannot end an unlimited wait."""
    while True:
        try:
            call = turn.calls.get(timeout=POLL_SECONDS)
        except Empty:
            continue
        if call is None:
            return
        call()
