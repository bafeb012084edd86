"""Naming and loading users' functions: MODULE:NAME or FILE.py:NAME."""

import re
import runpy
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from importlib import import_module
from pathlib import Path

from madgpu._errors import UsageError
from madgpu._user_code.code import Code
from madgpu._user_code.sibling_imports import Neighbours, claim, is_installed, neighbours_of

_NAME = re.compile(r"([^\x00-\x1f\x7f-\x9f]+\.[pP][yY]|[^\W\d][\w.]*):([^\W\d][\w.<>]*|<lambda>)")


def parse_name(text: str) -> str | None:
    """Return the text as the name of a function or a parent, or None if it is not one."""
    if not _NAME.fullmatch(text):
        return None
    return f"./{text}" if text[0] in "=+-@" else text  # or it would read as a formula, or an option


def code_of(function: Callable[..., object]) -> Code:
    """Wrap a callable that was passed in Python, and name it even if nothing can import it."""
    inner = getattr(function, "func", function)  # that of a partial
    named = inner if hasattr(inner, "__qualname__") else type(inner)
    name = parse_name(f"{named.__module__}:{getattr(named, '__qualname__', '')}")
    if name is None:
        return Code("unnamed:<lambda>", function)
    is_named = is_found_under(name, function) and is_installed(sys.modules[named.__module__])
    return Code(name, function, is_named)


def is_loadable(name: str) -> bool:
    """Tell whether `load` could find anything under this name."""
    return not (name.startswith("__main__:") or "<" in name.rpartition(":")[2])


def load(name: str) -> Code:
    function, neighbours = load_object(name, "function")
    if not callable(function):
        raise UsageError(f"{name} is not a function: name one that takes (x, axis)")
    return Code(name, function, is_named=True, neighbours=neighbours)


def load_object(name: str, kind: str) -> tuple[object, Neighbours]:
    """Import or run the code that a name points to."""
    source, _, attributes = name.rpartition(":")
    first, *rest = attributes.split(".")
    file = _absolute(source) if _is_a_file(source) else None
    neighbours = neighbours_of(file) if file else {}
    claim(neighbours)
    try:
        top = _run(file)[first] if file else getattr(import_module(source), first)
        return reduce(getattr, rest, top), neighbours
    except (Exception, SystemExit) as error:
        is_missing = isinstance(error, KeyError) and error.args == (first,)
        cause = f"it has no {error}" if is_missing else f"{type(error).__name__}: {error}"
        raise UsageError(
            f"cannot load the {kind} {name} ({cause}): name it as MODULE:NAME if it is "
            "installed, or else as FILE.py:NAME"
        ) from error


def _is_a_file(source: str) -> bool:
    """Tell a file from a module. Only "package.PY" could be either, and then a file must exist."""
    if source.endswith(".py") or not source.lower().endswith(".py"):
        return source.endswith(".py")
    return not all(map(str.isidentifier, source.split("."))) or Path(source).is_file()


def _absolute(file: str) -> Path:
    with suppress(RuntimeError):  # an unknown ~user, which then shows as a missing file
        return Path(file).expanduser().absolute()
    return Path(file).absolute()


def _run(file: Path) -> dict[str, object]:
    """Run a file with its folder on the import path, as Python runs a script."""
    sys.path.insert(0, str(file.parent))
    try:
        return runpy.run_path(str(file))
    finally:
        sys.path.remove(str(file.parent))


def is_found_under(name: str, function: object) -> bool:
    """Tell whether a name leads to this very function, in a module that is already imported."""
    source, _, attributes = name.rpartition(":")
    target: object = sys.modules.get(source)
    for attribute in attributes.split("."):
        target = getattr(target, attribute, None)
    return target is function
