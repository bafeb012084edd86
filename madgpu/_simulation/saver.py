"""Saving a checkpoint in the background, also while a bucket is down or a reader blocks it."""

import secrets
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from madgpu._errors import CheckpointError, InUseError, OutageError, SecondWriterError
from madgpu._files import write_whole
from madgpu._results.state import State
from madgpu._storage import checkpoint
from madgpu._storage.bucket import Bucket

RETRY_SECONDS = 2.0
LONGEST_OUTAGE = 900.0  # while the run goes on
LONGEST_LAST_SAVE = 20.0  # and the first. The shortest spot warnings give 30 s
COPY_AFTER_SECONDS = 0.5  # of waiting for the last upload

_KEPT = "The work is kept in {}: resume that, or copy it over the checkpoint"


@contextmanager
def saving_thread() -> Iterator[ThreadPoolExecutor]:
    """Yield the one thread that saves every checkpoint of a call, in turn."""
    thread = ThreadPoolExecutor(1, "madgpu-save")
    thread.submit(int)  # start it now: when memory has run out, no thread can start
    try:
        yield thread
    finally:
        thread.shutdown(wait=False)


class Saver:
    def __init__(
        self,
        place: checkpoint.Place,
        state: State,
        interval: float,
        say: Callable[[str], None],
        thread: ThreadPoolExecutor,
    ) -> None:
        """Save at once, so that an unwritable target shows before any work is done."""
        self._place, self._state, self._interval, self._say = place, state, interval, say
        self._thread = thread
        self._saving: Future[None] | None = None
        self._failing_since: float | None = None
        if isinstance(place, Bucket):
            content = checkpoint.encoded(state, for_upload=True)
            self._insist(lambda: place.write(content))
            self._insist(lambda: place.check_conditions(content))
        else:
            with suppress(InUseError):  # a later save will say so
                checkpoint.save(place, state)
        self._due = time.monotonic() + interval

    def tend(self) -> None:
        """Start a save if one is due. This never waits, and raises any lasting failure."""
        now = time.monotonic()
        if self._saving and self._saving.done():
            saving, self._saving = self._saving, None
            try:
                saving.result()
            except OutageError as error:
                if self._failing_since is None:
                    self._failing_since = now
                    self._say(f"Working on, and trying again: {error}.")
                if now - self._failing_since > LONGEST_OUTAGE and not isinstance(error, InUseError):
                    raise
                self._due = now + min(RETRY_SECONDS, self._interval)
            else:
                if self._failing_since is not None:
                    self._say(f"Saved {self._place} again.")
                self._failing_since, self._due = None, now + self._interval
        if not self._saving and now >= self._due:
            snapshot = replace(self._state, sizes=dict(self._state.sizes))
            self._saving = self._thread.submit(checkpoint.save, self._place, snapshot)

    def close(self) -> None:
        """Save for the last time, after any save that is under way."""
        place = self._place
        if isinstance(place, Bucket):
            content = checkpoint.encoded(self._state, for_upload=True)
            self._write_or_keep(place.write, content, Path(place.key).stem)
            return
        try:
            self._thread.submit(checkpoint.save, place, self._state).result()
        except InUseError:
            content = checkpoint.encoded(self._state, for_upload=False)
            self._write_or_keep(partial(write_whole, place), content, place.stem)

    def _write_or_keep(self, write: Callable[[bytes], None], content: bytes, stem: str) -> None:
        """Write the checkpoint. If that is slow or fails, keep a local copy until it succeeds."""
        writing, copy = self._thread.submit(self._insist, partial(write, content)), None
        if wait([writing], COPY_AFTER_SECONDS).not_done and (copy := _keep(stem, content)):
            self._say(f"Waiting for {self._place}. {_KEPT.format(copy)} if this run is killed.")
        try:
            writing.result()
        except CheckpointError as error:
            if not isinstance(error, SecondWriterError):
                copy = copy or _keep(stem, content)
            raise type(error)(f"{error}. {_KEPT.format(copy)}" if copy else str(error)) from None
        if copy:
            with suppress(OSError):
                copy.unlink()
            self._say(f"Saved {self._place}, and removed that copy.")

    def _insist(self, write: Callable[[], None]) -> None:
        """Repeat a write through a short outage."""
        deadline = time.monotonic() + LONGEST_LAST_SAVE
        while True:
            try:
                return write()
            except OutageError:
                if time.monotonic() > deadline:
                    raise
            time.sleep(min(RETRY_SECONDS, self._interval))


def _keep(stem: str, content: bytes) -> Path | None:
    name = f"{stem[:100]}.unsaved-{secrets.token_hex(3)}.h5"
    for folder in Path.cwd, tempfile.gettempdir:
        with suppress(CheckpointError, OSError):
            write_whole(path := Path(folder(), name), content)
            return path
    return None
