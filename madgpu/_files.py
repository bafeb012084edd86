"""Checking paths, and writing files atomically."""

import errno
import hashlib
import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from madgpu._errors import CheckpointError, InUseError, UsageError, WrongTypeError
from madgpu._systems import is_in_use, sync, when_not_in_use

PathLike = str | os.PathLike[str]
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
MOST_LINKS = 40  # in a chain, as Linux allows


def checked_path(path: object) -> str:
    if not isinstance(path, str | os.PathLike) or not isinstance(text := os.fspath(path), str):
        raise WrongTypeError(f"a path must be text or a Path, such as 'factors.h5', not {path!r}")
    return text


def is_url(path: PathLike) -> bool:
    return bool(re.match(r"\s*[A-Za-z][A-Za-z\d+]+://", os.fspath(path)))


def resolved(path: PathLike) -> Path:
    """Expand `~` and follow links, so that a rename replaces the file and not a link to it."""
    if not checked_path(path).strip():
        raise UsageError("the path is empty: give a name such as factors.h5")
    if is_url(path):
        raise UsageError("only a checkpoint can be in a bucket: give a local path here")
    if sys.platform == "win32" and '"' in os.fspath(path):
        raise UsageError(
            f"the path {path} has a quotation mark in it: leave out any backslash before the "
            "closing one"
        )
    try:
        return Path(os.path.realpath(Path(path).expanduser()))
    except (RuntimeError, ValueError) as error:
        raise UsageError(f"cannot use the path {os.fspath(path)!r}: {error}") from error


def file_path(given: PathLike) -> Path:
    """Resolve the path of a regular file. The file need not exist, but its folder must."""
    path = resolved(given)
    try:
        with suppress(FileNotFoundError, NotADirectoryError):
            path.stat()  # which objects to a bad name, unlike `exists` from Python 3.14 on
        if os.fspath(given).endswith((os.sep, "/")) or (path.exists() and not path.is_file()):
            raise UsageError(f"{given} is a folder or a device: give the name of a file")
        if not path.parent.is_dir():
            raise UsageError(f"there is no folder {path.parent}: create it, or use another path")
    except OSError as error:
        raise UsageError(f"cannot use {given}: {error.strerror}. Use another path") from error
    return path


def make_folders(folders: Iterable[Path], given: PathLike) -> None:
    """Create folders within the one that the caller gave, and that one too."""
    for folder in folders:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError) as error:
            raise UsageError(
                f"a file is in the way of the folder {given}: use another name"
            ) from error
        except OSError as error:
            raise unwritable(resolved(given), error) from error


def write_whole(path: Path, content: bytes) -> None:
    """Replace the file in one step. After any failure or power cut, the old one is intact."""
    temporary = beside(path, f"{secrets.token_hex(4)}.tmp")
    try:
        if path.exists() and not os.access(path, os.W_OK):
            raise CheckpointError(f"{path} is read-only: change its permissions, or use a copy")
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            sync(file.fileno())
        with suppress(OSError):  # a new file, or a file system without modes
            shutil.copymode(path, temporary)
        _replace(path, temporary)
    except OSError as error:
        raise unwritable(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()
    with suppress(OSError):  # some file systems cannot sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            sync(folder)
        finally:
            os.close(folder)


def _replace(path: Path, temporary: Path) -> None:
    try:
        when_not_in_use(lambda: temporary.replace(path))
    except OSError as error:
        if not is_in_use(error):
            raise
        raise InUseError(
            f"cannot replace {path}, because another program has it open: close it there"
        ) from error


def write_text(given: PathLike, text: str) -> None:
    path = export_path(given)
    if (descriptor := _descriptor(path)) is not None:
        print(end="", flush=True)  # what was printed earlier comes first
        with open(descriptor, "wb", closefd=False) as stream:
            stream.write(text.encode())
    elif path.exists() and not path.is_file():
        path.write_text(text, encoding="utf-8")
    else:
        write_whole(path, text.encode())


def export_path(given: PathLike) -> Path:
    """Resolve the path of an export. Refuse that of a checkpoint, even a damaged one."""
    with suppress(RuntimeError, OSError):  # file_path explains a bad `~` or name
        device = Path(given).expanduser()
        if _descriptor(device) is not None or device.is_char_device() or device.is_fifo():
            return device
    path, start = file_path(given), b""
    with suppress(OSError), path.open("rb") as file:
        start = file.read(len(HDF5_SIGNATURE))
    if start == HDF5_SIGNATURE or path.suffix.lower() in (".h5", ".hdf5"):
        raise UsageError(f"{given} names a checkpoint or other HDF5 file: export to another path")
    return path


def _descriptor(path: Path) -> int | None:
    """Return the number of the open stream that a path such as /dev/stdout leads to, if any.

    Such a stream may be a log that the shell opened, which must be written on and not replaced.
    """
    for _ in range(MOST_LINKS):
        if path.name.isdecimal() and os.path.realpath(path.parent) == os.path.realpath("/dev/fd"):
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def remove_temporaries(folder: Path, pattern: str) -> None:
    """Remove what a killed `write_whole` left for matching names. Hold their lock first."""
    for litter in folder.glob(f".{pattern}.{'[0-9a-f]' * 8}.tmp"):
        with suppress(OSError):
            litter.unlink()


def unwritable(path: Path, error: OSError) -> CheckpointError:
    remedy = "free some space or fix the folder's permissions, then run the command again"
    if error.errno in (errno.ENOSYS, errno.EOPNOTSUPP):
        remedy = (
            "this file system cannot replace a file. If it is a mounted bucket, name the "
            "checkpoint as s3://BUCKET/NAME.h5 (or gs://, az://) instead"
        )
    return CheckpointError(
        f"cannot write {path}: {error.strerror}. Anything saved earlier is intact: {remedy}"
    )


def beside(path: Path, suffix: str) -> Path:
    """Return the path of a hidden file next to this one, such as its lock."""
    name = os.fsencode(path.name)
    stem = path.name if len(name) < 200 else hashlib.sha256(name).hexdigest()
    return path.with_name(f".{stem}.{suffix}")
