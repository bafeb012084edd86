"""A study's folder, on disk or in a bucket."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Protocol

from madgpu._files import (
    PathLike,
    checked_path,
    is_url,
    make_folders,
    remove_temporaries,
    resolved,
    write_whole,
)
from madgpu._storage.bucket import Bucket
from madgpu._storage.checkpoint import Place
from madgpu._storage.lock import sole_writer

CHECKPOINTS, TABLES, FIGURES, REPORT = "checkpoints", "tables", "figures", "report.html"


class Folder(Protocol):
    """Files are named by their path within the folder, with /."""

    @property
    def report(self) -> Path | str: ...

    def place(self, name: str) -> Place: ...

    def checkpoints(self) -> list[str]:
        """Return the names of the checkpoints that are there, in order."""

    def opened(self) -> AbstractContextManager[None]:
        """Return a context in which the folder exists, and is this study's to write."""

    def write(self, name: str, content: bytes) -> None: ...


def folder_at(given: PathLike) -> Folder:
    return InBucket(str(given)) if is_url(checked_path(given)) else OnDisk(given)


class OnDisk:
    def __init__(self, given: PathLike) -> None:
        self._given, self._root = given, resolved(given)
        self.report = self._root / REPORT

    def place(self, name: str) -> Path:
        return resolved(self._root / name)

    def checkpoints(self) -> list[str]:
        found = (self._root / CHECKPOINTS).glob("[!.]*.h5")
        return sorted(f"{CHECKPOINTS}/{each.name}" for each in found)

    @contextmanager
    def opened(self) -> Iterator[None]:
        make_folders([self._root / part for part in (CHECKPOINTS, TABLES, FIGURES)], self._given)
        with sole_writer(self.report):
            for part in TABLES, FIGURES:
                remove_temporaries(self._root / part, "*")
            yield

    def write(self, name: str, content: bytes) -> None:
        write_whole(self._root / name, content)


class InBucket:
    def __init__(self, url: str) -> None:
        self._url = url.strip().rstrip("/")
        self.report = str(self.place(REPORT))

    def place(self, name: str) -> Bucket:
        return Bucket(f"{self._url}/{name}")

    def checkpoints(self) -> list[str]:
        names = self.place(CHECKPOINTS).names_within()
        return sorted(f"{CHECKPOINTS}/{name}" for name in names if name.endswith(".h5"))

    def opened(self) -> AbstractContextManager[None]:
        return nullcontext()  # each checkpoint's own uploads keep a second writer out

    def write(self, name: str, content: bytes) -> None:
        self.place(name).overwrite(content)
