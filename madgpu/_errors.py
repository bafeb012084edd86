"""The errors that madgpu raises on purpose. Each message names a cause and a remedy."""

from madgpu._public import public


@public
class MadgpuError(Exception):
    """A checkpoint, device or cluster failed, or (if also a ValueError) an argument is wrong."""


class UsageError(MadgpuError, ValueError):
    """An argument is wrong."""


class NotNumbersError(UsageError, TypeError):
    """The data are not real numbers."""


class Lacking(UsageError):
    """A lookup failed. It knows only its own size and level, so its caller adds the advice."""

    problem = ""


class CheckpointError(MadgpuError):
    """A file cannot be read, trusted, locked or written."""


class SecondWriterError(CheckpointError):
    """Another run has replaced the checkpoint in a bucket."""


class OutageError(CheckpointError):
    """A bucket does not answer, and may again soon."""


class DeviceError(MadgpuError):
    """A GPU or a cluster is missing, wrong or lost."""


class SelfCheckError(DeviceError):
    """A GPU computes other bits than the CPU. Even `--device auto` stops for this."""
