"""The types in which a checkpoint stores its columns."""

import unicodedata
from collections.abc import Iterable, Mapping

import numpy as np

from madgpu._arrays import Array
from madgpu._errors import UsageError

Arrays = Mapping[str, Array]


class StrangeText(Exception):
    """A dataset, which is the argument, holds text that madgpu would not have written."""


def checked_text(name: str, stored: bytes) -> str:
    """Decode text that will be shown to people. A control character could forge a line."""
    decoded = stored.decode()
    if any(unicodedata.category(each) == "Cc" for each in decoded):
        raise StrangeText(name)
    return decoded


def text(values: Iterable[str]) -> Array:
    try:
        # Fixed-length: HDF5 keeps variable-length strings in a heap that has no checksum.
        return np.array([value.encode() for value in values], dtype="S")
    except UnicodeEncodeError as error:
        raise UsageError(
            f"a checkpoint cannot hold the name {error.object!r}, which is not UTF-8: rename "
            "that file"
        ) from error


def integers(values: Iterable[object]) -> Array:
    return np.array(list(values), dtype="<i8")


def floats(values: Iterable[object]) -> Array:
    return np.array(list(values), dtype="<f8")
