"""Locking a file on Linux and macOS.

It is locked both ways: with flock, as every release does, and with a POSIX lock, which is the only
kind that GPFS shares between nodes.
"""

import errno
import fcntl
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


def acquire(lock: Path, say: Callable[[str], None]) -> int | None:
    """Create and lock a file. Return its descriptor, or None if another process holds it."""
    while True:
        descriptor, kind = _open(lock)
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
                        "node: make sure that no other run writes this file"
                    )
                return descriptor
        os.close(descriptor)
        if not taken:
            return None


def release(lock: Path, descriptor: int) -> None:
    """Remove the lock file while it is still held, and then let go."""
    with suppress(OSError):
        lock.unlink()
    os.close(descriptor)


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
    # On NFS and macOS the two are one kind, so that it may be our own lock that is in the way.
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
