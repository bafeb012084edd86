"""The lock that keeps a second writer out."""

import glob
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from madgpu._errors import CheckpointError, warn
from madgpu._files import beside, remove_temporaries, unwritable

if sys.platform == "win32":
    from madgpu._storage.windows_lock import acquire, release
else:
    from madgpu._storage.posix_lock import acquire, release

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
        try:
            descriptor = acquire(lock, say)
        except OSError as error:
            raise unwritable(path, error) from error
        if descriptor is None:
            raise _second_writer(path)
        held.callback(release, lock, descriptor)
        remove_temporaries(path.parent, glob.escape(lock.stem[1:]))
        yield


def tidy(path: Path) -> None:
    """Clear up after a writer that was killed, if there was one and this process may."""
    if beside(path, "lock").exists():
        with suppress(CheckpointError), sole_writer(path, lambda message: None):
            pass


def _second_writer(path: Path) -> CheckpointError:
    return CheckpointError(
        f"another madgpu is writing {path}: wait for it, stop it, or use another file"
    )
