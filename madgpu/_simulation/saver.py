"""Saving beside the work, and outlasting an outage."""

import secrets
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from madgpu._errors import CheckpointError, OutageError, SecondWriterError
from madgpu._results.state import State
from madgpu._storage import checkpoint
from madgpu._storage.bucket import Bucket

RETRY_SECONDS = 2.0
LONGEST_OUTAGE = 900.0  # while the run goes on
LONGEST_LAST_SAVE = 20.0  # within the 30 s that the shortest spot warnings give


class Saver:
    def __init__(
        self, place: checkpoint.Place, state: State, interval: float, say: Callable[[str], None]
    ) -> None:
        """Saves at once, so that a target that cannot be written shows before any work is done."""
        self._place, self._state, self._interval, self._say = place, state, interval, say
        self._thread = ThreadPoolExecutor(1, "madgpu-save")
        self._saving: Future[None] | None = None
        self._failing_since: float | None = None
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
                if now - self._failing_since > LONGEST_OUTAGE:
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
        """The last save. What a bucket does not take is kept on this machine."""
        deadline = time.monotonic() + LONGEST_LAST_SAVE
        self._thread.shutdown()
        while True:
            try:
                return checkpoint.save(self._place, self._state)
            except SecondWriterError:
                raise
            except CheckpointError as error:
                if not isinstance(self._place, Bucket):
                    raise
                if not isinstance(error, OutageError) or time.monotonic() > deadline:
                    raise CheckpointError(f"{error}{self._rescue(self._place)}") from None
            time.sleep(min(RETRY_SECONDS, self._interval))

    def _rescue(self, bucket: Bucket) -> str:
        name = f"{Path(bucket.key).stem[:100]}.unsaved-{secrets.token_hex(3)}.h5"
        for folder in Path(), Path(tempfile.gettempdir()):
            with suppress(CheckpointError, OSError):
                checkpoint.save(path := folder.absolute() / name, self._state)
                return f". The work is kept in {path}: resume that, or copy it to the bucket"
        return ""
