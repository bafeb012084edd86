"""Locking a file on Windows."""

import msvcrt
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from madgpu._systems import when_not_in_use

assert sys.platform == "win32"  # which also tells a type checker elsewhere to skip the rest


def acquire(lock: Path, say: Callable[[str], None]) -> int | None:
    """Create and lock a file. Return its descriptor, or None if another process holds it."""
    descriptor = when_not_in_use(lambda: os.open(lock, os.O_RDWR | os.O_CREAT))
    try:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    except PermissionError:
        os.close(descriptor)
        return None
    except OSError:
        say("this file system has no locks: make sure that no other run writes this file")
    return descriptor


def release(lock: Path, descriptor: int) -> None:
    """Let go of the lock file, and remove it. Windows keeps it if another process has opened it."""
    with suppress(OSError):
        msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)  # closing alone frees it only later
    os.close(descriptor)
    with suppress(OSError):
        lock.unlink()
