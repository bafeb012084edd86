"""The errors and warnings that madgpu issues. Each message names a cause and a remedy."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from madgpu._public import public


@public
class MadgpuError(Exception):
    """A checkpoint, device or cluster failed, or (if also a ValueError) an argument is wrong."""


@public
class MadgpuWarning(UserWarning):
    """A result may not mean what it seems to, or a run is less safe or slower than it could be.

    Every warning of madgpu has this category, so one filter reaches them all.
    """


class UsageError(MadgpuError, ValueError):
    """An argument is wrong."""


class WrongTypeError(UsageError, TypeError):
    """An argument has a type that cannot serve."""


class NotNumbersError(WrongTypeError):
    """The data are not real numbers."""


class Lacking(UsageError):
    """No table or run has a factor or a quantile. `Advice` adds the remedy."""

    def __init__(self, problem: str, remedy: str = "") -> None:
        super().__init__(problem + remedy)
        self.problem = problem


class CheckpointError(MadgpuError):
    """A file cannot be read, trusted, locked or written."""


class SecondWriterError(CheckpointError):
    """Another run has replaced the checkpoint in a bucket."""


class OutageError(CheckpointError):
    """A file cannot be written now, as when a bucket does not answer, but may be soon."""


class InUseError(OutageError):
    """Another program has a file open, and Windows will not replace it meanwhile."""


class DeviceError(MadgpuError):
    """A GPU or a cluster is missing, wrong or lost."""


class SelfCheckError(DeviceError):
    """A GPU computes other bits than the CPU. Even `--device auto` stops for this."""


def warn(message: str) -> None:
    """Issue a `MadgpuWarning` that points at the first caller outside madgpu."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("madgpu.", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MadgpuWarning, stacklevel=level)


_on_command_line = False


@contextmanager
def naming_flags() -> Iterator[None]:
    """Make messages name command-line flags in place of Python's keywords, on every thread."""
    global _on_command_line
    _on_command_line = True
    try:
        yield
    finally:
        _on_command_line = False


def option(name: str, value: str | bool | None = None) -> str:
    """Spell an option as its caller would type it: `device='cpu'`, or `--device cpu`."""
    if _on_command_line:
        return f"--{name} {value}" if isinstance(value, str) else f"--{name}"
    return f"`{name}`" if value is None else f"{name}={value!r}"
