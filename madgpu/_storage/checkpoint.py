"""Saving and loading a state as an HDF5 file."""

import hashlib
import io
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from madgpu._engines.plan import STREAM_VERSION
from madgpu._errors import CheckpointError, UsageError
from madgpu._files import HDF5_SIGNATURE, PathLike, file_path, is_url, write_whole
from madgpu._results.state import State
from madgpu._storage.bucket import Bucket
from madgpu._storage.columns import Arrays, StrangeText
from madgpu._storage.layout import TALLIES, from_arrays, to_arrays
from madgpu._systems import when_not_in_use

FORMAT = b"madgpu"
FORMAT_VERSION = 6
_FOREIGN_OR_DAMAGED = "is not a madgpu checkpoint (it is not HDF5, or its start is damaged)"
_PACKED = {"compression": "gzip", "compression_opts": 1, "shuffle": True}

Place = Path | Bucket


def place(given: PathLike) -> Place:
    return Bucket(given) if isinstance(given, str) and is_url(given) else file_path(given)


def save(path: Place, state: State) -> None:
    if isinstance(path, Bucket):
        path.write(encoded(state, for_upload=True))
    else:
        write_whole(path, encoded(state, for_upload=False))


def encoded(state: State, for_upload: bool) -> bytes:
    arrays = to_arrays(state)
    # HDF5 writes to memory only: it does not recover from a full disk. Its 1.8 file format is
    # the oldest that checksums metadata.
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        file.attrs["format"] = np.bytes_(FORMAT)
        file.attrs["format_version"] = _least_format(state)
        file.attrs["stream_version"] = state.stream_version
        file.attrs["sha256"] = np.bytes_(_digest(arrays))
        for name, array in arrays.items():
            packing = _PACKED if for_upload and name == TALLIES else {}
            file.create_dataset(name, data=array, **packing)
    return image.getvalue()


def _least_format(state: State) -> int:
    """Return the oldest format that can hold a state, so that older releases open what they can."""
    of_estimators = (each.format_version for each in state.estimators)
    return max(state.sampling.least_format, 1 + state.tallied, *of_estimators)


def load(path: Place) -> State:
    if (state := load_if_there(path)) is None:
        raise UsageError(
            f"there is no checkpoint {path}: check the path, or start one with `madgpu run`"
        )
    return state


def load_if_there(path: Place) -> State | None:
    """Load a checkpoint, or return None. No lock is needed, as writers replace whole files."""
    if isinstance(path, Bucket):
        content = path.read()
        return None if content is None else _read(path, io.BytesIO(content))
    try:
        with when_not_in_use(lambda: path.open("rb")) as stream:
            return _read(path, stream)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise CheckpointError(f"cannot read {path}: {error.strerror}") from error


def _read(path: Place, stream: BinaryIO) -> State:
    start = stream.read(len(HDF5_SIGNATURE))
    if start != HDF5_SIGNATURE:
        cut = HDF5_SIGNATURE.startswith(start)
        raise _refusal(path, "is empty or truncated" if cut else _FOREIGN_OR_DAMAGED)
    try:
        with h5py.File(stream, "r") as file:
            attributes: dict[str, Any] = dict(file.attrs)
            if not np.array_equal(attributes.get("format", b""), FORMAT):
                raise _refusal(path, "is not a madgpu checkpoint, but some other HDF5 file")
            for kind, known in ("format", FORMAT_VERSION), ("stream", STREAM_VERSION):
                if (version := attributes[f"{kind}_version"]) > known:
                    raise CheckpointError(
                        f"{path} is from a newer madgpu ({kind} version {version}; this one "
                        f"knows {known}): upgrade madgpu"
                    )
            arrays = {
                f"{group}/{name}": file[group][name][()] for group in file for name in file[group]
            }
        if _digest(arrays) != attributes["sha256"]:
            raise _refusal(path, "is damaged (its contents do not match their checksum)")
        return from_arrays(
            arrays, int(attributes["format_version"]), int(attributes["stream_version"])
        )
    except CheckpointError:
        raise
    except StrangeText as error:
        raise _refusal(path, f"is damaged ({error} holds text that madgpu never writes)") from error
    except Exception as error:  # h5py reports bad metadata through many exception types
        cut = "truncated" in str(error) or stream.seek(0, io.SEEK_END) < 48  # HDF5's superblock
        raise _refusal(
            path, "is truncated" if cut else "is damaged (HDF5 cannot read it)"
        ) from error


def _refusal(path: Place, problem: str) -> CheckpointError:
    return CheckpointError(
        f"{path} {problem}. It was left as it is: restore a copy, or use another file name"
    )


def _digest(arrays: Arrays) -> bytes:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {','.join(map(str, array.shape))}\n".encode())
        digest.update(array.tobytes())
    return digest.hexdigest().encode()
