"""Holding back a request to stop until the checkpoint is saved."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def _named(*names: str) -> list[signal.Signals]:
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


STOPPING = _named("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # the last is Windows' Ctrl-Break
# A batch system's warnings. A program that handles one of them means something else by it.
WARNINGS = _named("SIGUSR1", "SIGUSR2", "SIGXCPU")
DELIBERATE_SECONDS = 1.0  # `timeout` and schedulers send a signal twice, to a process and its group


def exit_now(number: int, frame: object) -> None:
    """Handle a signal by exiting at once, without waiting for a kernel or a compiler.

    That is safe, because files are replaced atomically and a simulation defers signals until it has
    saved.
    """
    os._exit(128 + number)


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Note stopping signals in the list, and deliver the first when the block ends.

    A later Ctrl-C acts at once, and so does a later repeat of SIGTERM.
    """
    received: list[int] = []
    earlier: dict[int, Any] = {}
    first_at: dict[int, float] = {}

    def restore() -> None:
        for number, handler in earlier.items():
            signal.signal(number, handler)

    def note(number: int, frame: object) -> None:
        now = time.monotonic()
        received.append(number)
        first_at.setdefault(number, now)
        if number == signal.SIGINT:
            waited = now - first_at[received[0]]  # since any signal
        elif number == signal.SIGTERM:
            waited = now - first_at[number]  # a scheduler may send it well after a warning
        else:
            return
        if waited > DELIBERATE_SECONDS:
            restore()
            signal.raise_signal(number)

    if threading.current_thread() is threading.main_thread():
        for number in STOPPING + WARNINGS:
            handler = signal.getsignal(number)
            if handler in (signal.SIG_DFL, exit_now) or (number in STOPPING and callable(handler)):
                earlier[number] = signal.signal(number, note)
    try:
        yield received
    finally:
        restore()
    if received:
        signal.raise_signal(received[0])
