"""The names of users' functions: MODULE:NAME or FILE.py:NAME."""

import re
import runpy
import sys
from collections.abc import Callable
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

from madgpu._errors import UsageError

_NAME = re.compile(r"([^\x00-\x1f\x7f-\x9f,;]+\.py|[^\W\d][\w.]*):([^\W\d][\w.<>]*|<lambda>)")


def parse_name(text: str) -> str | None:
    if not _NAME.fullmatch(text):
        return None
    return f"./{text}" if text[0] in "=+-@" else text  # or it would read as a formula, or an option


def name_of(function: object) -> str:
    """A callable's, even if nothing can import it."""
    function = getattr(function, "func", function)  # that of a partial
    named = function if hasattr(function, "__qualname__") else type(function)
    return (
        parse_name(f"{named.__module__}:{getattr(named, '__qualname__', '')}") or "unnamed:<lambda>"
    )


def is_loadable(name: str) -> bool:
    return not (name.startswith("__main__:") or "<" in name.rpartition(":")[2])


def load(name: str) -> Callable[..., Any]:
    source, _, attributes = name.rpartition(":")
    first, *rest = attributes.split(".")
    try:
        top = (
            _run(source)[first] if source.endswith(".py") else getattr(import_module(source), first)
        )
        found: Callable[..., Any] = reduce(getattr, rest, top)
    except (Exception, SystemExit) as error:
        cause = (
            f"it has no {error}"
            if isinstance(error, KeyError)
            else f"{type(error).__name__}: {error}"
        )
        raise UsageError(
            f"cannot load the function {name} ({cause}): name it as MODULE:NAME if it is "
            "installed, or else as FILE.py:NAME"
        ) from error
    if not callable(found):
        raise UsageError(f"{name} is not a function: name one that takes (x, axis)")
    return found


def _run(file: str) -> dict[str, Any]:
    """As a module that can import its neighbours."""
    path = Path(file).expanduser().absolute()
    sys.path.insert(0, str(path.parent))
    try:
        return runpy.run_path(str(path))
    finally:
        sys.path.remove(str(path.parent))
