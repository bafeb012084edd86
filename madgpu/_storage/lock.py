"""The lock that keeps a second writer out."""

import fcntl
import glob
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from madgpu._errors import CheckpointError
from madgpu._files import beside, remove_temporaries, unwritable


@contextmanager
def sole_writer(path: Path, say: Callable[[str], None]) -> Iterator[None]:
    """Hold a lock that dies with this process, and clear up after a writer that was killed."""
    lock = beside(path, "lock")
    descriptor = _acquire(lock, path, say)
    try:
        remove_temporaries(path.parent, glob.escape(lock.stem[1:]))
        yield
    finally:
        with suppress(OSError):
            lock.unlink()
        os.close(descriptor)


def tidy(path: Path) -> None:
    """Clear up after a writer that was killed, if there was one and this process may."""
    if beside(path, "lock").exists():
        with suppress(CheckpointError), sole_writer(path, lambda message: None):
            pass


def _acquire(lock: Path, path: Path, say: Callable[[str], None]) -> int:
    while True:
        try:
            try:
                descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
            except PermissionError:
                if not lock.exists():
                    raise
                descriptor = os.open(lock, os.O_RDONLY)  # left by another user's run
        except OSError as error:
            raise unwritable(path, error) from error
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise CheckpointError(
                f"another madgpu is writing {path}: wait for it, stop it, or use another file"
            ) from None
        except OSError:
            say("This file system has no locks: make sure that no other run writes this file.")
            return descriptor
        # The last holder may have removed the lock file between our open and our flock.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        os.close(descriptor)
