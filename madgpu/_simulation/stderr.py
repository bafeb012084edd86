"""A standard error stream that drops messages rather than fail or block."""

import codecs
import io
import os
import select
import sys
from contextlib import suppress
from typing import TextIO, cast

_AT_ONCE = 512  # bytes that a pipe with any room takes without blocking

SPELL_OUT = "madgpu"  # the error handler for signs that a terminal's encoding lacks
_SPELLINGS = str.maketrans({"±": "+/-", "×": "x", "σ": "sigma", "−": "-", "√": "sqrt "})


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    spelled = error.object[error.start : error.end].translate(_SPELLINGS)
    return spelled.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(SPELL_OUT, _spell_out)


class _Forgiving(io.TextIOBase):
    def __init__(self, stream: TextIO | None) -> None:
        self._stream, self._patience = stream, 0.2

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return getattr(self._stream, "encoding", None) or "utf-8"

    def isatty(self) -> bool:
        with suppress(OSError, ValueError):
            return self._stream is not None and self._stream.isatty()
        return False

    def write(self, text: str) -> int:
        if not isinstance(text, str):
            raise TypeError("this stream takes text")
        if (stream := self._stream) is None:
            return len(text)
        with suppress(OSError, ValueError):
            if self._stream is sys.__stderr__ and os.name == "posix":
                self._write_unbuffered(stream.fileno(), text.encode(self.encoding, SPELL_OUT))
            else:
                stream.write(text)
                stream.flush()
        return len(text)

    def _write_unbuffered(self, descriptor: int, data: bytes) -> None:
        """Write past Python's buffer, which would fail again at exit. Give up on a stuck reader."""
        while data:
            if not select.select([], [descriptor], [], self._patience)[1]:
                self._patience = 0.0
                return
            data, self._patience = data[os.write(descriptor, data[:_AT_ONCE]) :], 0.2


def forgiving(stream: TextIO | None) -> TextIO:
    """Wrap a stream so that writing succeeds even if it is closed, full, stuck or unread."""
    return cast(TextIO, stream if isinstance(stream, _Forgiving) else _Forgiving(stream))
