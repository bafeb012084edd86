"""Calling a user's function from several threads, although it may not be thread-safe."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Queue

import numpy as np

from madgpu._arrays import Array, ArrayModule
from madgpu._errors import UsageError, warn
from madgpu._user_code.code import Code
from madgpu._user_code.vetting import agree

# These are shared by all functions, as their buffers may be.
_door = threading.RLock()
_inside: Queue[None] = Queue()  # an item for each call that is under way


@contextmanager
def alone() -> Iterator[None]:
    """Wait for the calls that are under way, and hold back new ones."""
    with _door:
        _inside.join()
        yield


def undisturbed(code: Code, xp: ArrayModule, rows: Array) -> Array:
    """Compute a batch, then a few of its rows again. If they differ, compute the batch alone."""
    beside_others = None
    if not code.one_at_a_time:
        some = xp.asarray(np.linspace(0, len(rows) - 1, min(2 + len(rows) // 64, 16), dtype=int))
        with _door:
            _inside.put(None)
        try:
            with suppress(UsageError):  # if it fails alone too, that error is raised
                beside_others = code.on_normals(xp, rows)
                if agree(beside_others[some], code(xp, rows[some])):
                    return beside_others
        finally:
            _inside.get()
            _inside.task_done()
    with alone():
        true = code.on_normals(xp, rows)
        if not code.one_at_a_time and (beside_others is None or not agree(beside_others, true)):
            code.one_at_a_time = True
            warn(
                f"the function {code.name} gives other values when threads call it at once, so it "
                "runs one call at a time: to use every core, give each call its own buffers"
            )
    return true
