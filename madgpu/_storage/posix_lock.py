"""The lock that keeps a second writer out.

It is taken both ways: with flock, as every release does, and as a POSIX lock, which is the only
kind that GPFS shares between nodes.
"""

import errno
import fcntl
import glob
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from madgpu._errors import CheckpointError, warn
from madgpu._files import beside, remove_temporaries, unwritable

# A process loses its POSIX lock when it closes any descriptor of the file, so it opens only one.
_held_here: dict[Path, threading.Lock] = {}


@contextmanager
def sole_writer(path: Path, say: Callable[[str], None] = warn) -> Iterator[None]:
    """Hold a lock that dies with this process, and clear up after a writer that was killed."""
    lock, here = beside(path, "lock"), _held_here.setdefault(path, threading.Lock())
    if not here.acquire(blocking=False):
        raise _second_writer(path)
    with ExitStack() as held:
        held.callback(here.release)
        held.callback(os.close, _acquire(lock, path, say))
        try:
            remove_temporaries(path.parent, glob.escape(lock.stem[1:]))
            yield
        finally:
            with suppress(OSError):
                lock.unlink()


def tidy(path: Path) -> None:
    """Clear up after a writer that was killed, if there was one and this process may."""
    if beside(path, "lock").exists():
        with suppress(CheckpointError), sole_writer(path, lambda message: None):
            pass


def _acquire(lock: Path, path: Path, say: Callable[[str], None]) -> int:
    while True:
        try:
            descriptor, kind = _open(lock)
        except OSError as error:
            raise unwritable(path, error) from error
        taken = _take_both(descriptor, kind)
        if taken is None:
            say("this file system has no locks: make sure that no other run writes this file")
            return descriptor
        # The last holder may have removed the lock file between our open and our lock.
        with suppress(FileNotFoundError):
            if taken and os.path.samestat(os.fstat(descriptor), lock.stat()):
                if kind == fcntl.LOCK_SH:
                    say(
                        f"{lock} belongs to another user, so it may not keep out a run on another "
                        f"node: make sure that no other run writes {path.name}"
                    )
                return descriptor
        os.close(descriptor)
        if not taken:
            raise _second_writer(path)


def _open(lock: Path) -> tuple[int, int]:
    """Open the lock file. Return its descriptor, and the strongest POSIX lock that it can take."""
    try:
        return os.open(lock, os.O_RDWR | os.O_CREAT, 0o666), fcntl.LOCK_EX
    except PermissionError:
        if not lock.exists():
            raise
        return os.open(lock, os.O_RDONLY), fcntl.LOCK_SH  # another user's


def _take_both(descriptor: int, kind: int) -> bool | None:
    if _take(fcntl.lockf, descriptor, kind) is False:
        return False
    if (taken := _take(fcntl.flock, descriptor, fcntl.LOCK_EX)) is not False:
        return taken
    # On NFS the two are one kind, so that it may be our own lock that is in the way.
    _take(fcntl.lockf, descriptor, fcntl.LOCK_UN)
    if taken := _take(fcntl.flock, descriptor, fcntl.LOCK_EX):
        _take(fcntl.lockf, descriptor, kind)
    return taken


def _take(function: Callable[[int, int], object], descriptor: int, kind: int) -> bool | None:
    """Try to take a lock. Return False if it is held, or None if the file system lacks it."""
    try:
        function(descriptor, kind if kind == fcntl.LOCK_UN else kind | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _second_writer(path: Path) -> CheckpointError:
    return CheckpointError(
        f"another madgpu is writing {path}: wait for it, stop it, or use another file"
    )
