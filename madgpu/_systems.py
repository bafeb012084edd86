"""What differs between Linux, macOS and Windows, apart from locks and signals."""

import os
import re
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TypeVar

Result = TypeVar("Result")

BRIEF_USE_SECONDS = 1.0  # for which a reader or a virus scanner may have a file open
_PLAIN_ON_WINDOWS = re.compile(r"[\w.:/\\+-]+")  # in cmd.exe and in PowerShell


def sync(descriptor: int) -> None:
    """Wait until a file's content is on the disk itself."""
    if sys.platform == "darwin":  # where fsync stops at the drive's cache
        import fcntl

        with suppress(OSError):  # network file systems lack it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def is_in_use(error: OSError) -> bool:
    """Tell whether an error may mean that another program has the file open, as on Windows."""
    return sys.platform == "win32" and isinstance(error, PermissionError)


def when_not_in_use(operation: Callable[[], Result]) -> Result:
    """Repeat an operation on a file while another program uses it briefly."""
    deadline = time.monotonic() + BRIEF_USE_SECONDS
    while True:
        try:
            return operation()
        except OSError as error:
            if not is_in_use(error) or time.monotonic() > deadline:
                raise
        time.sleep(0.02)


def shell_line(words: Iterable[str]) -> str:
    """Join words into a line that can be pasted into this system's shell."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(map(_quoted_for_windows, words))


def _quoted_for_windows(word: str) -> str:
    if _PLAIN_ON_WINDOWS.fullmatch(word):
        return word
    # The added space makes list2cmdline use quotes, which also protect signs such as & and (.
    return '"' + subprocess.list2cmdline([f" {word}"])[2:]


def compiler_advice() -> str:
    """Say how to get a compiler that can build madgpu's native code."""
    if sys.platform == "win32":
        return "put MinGW-w64's g++ or clang++ on the PATH (MSVC cannot build it)"
    if sys.platform == "darwin":
        return "run `xcode-select --install`"
    return "install g++ and Python's headers"


def extra_advice(extra: str) -> str:
    """Say how to install one of madgpu's extras, with the quotes that every shell understands."""
    return f'in madgpu\'s folder, run `pip install ".[{extra}]"`'
