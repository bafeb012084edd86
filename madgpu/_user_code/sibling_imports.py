"""The modules that a function's file imports from its own folder.

Python keeps one module of each name, and two folders may each have a `helpers.py`. So the file that
was loaded last owns its neighbours' names, also for imports that run later, inside the function.
"""

import ast
import site
import sys
import sysconfig
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from madgpu._errors import UsageError

Neighbours = dict[str, Path]  # the file or the package folder of each, by module name


class _Finder:
    """An import hook that finds the neighbours, and nothing else in their folders."""

    def __init__(self) -> None:
        self.owned: Neighbours = {}

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in self.owned:
            return None
        return PathFinder.find_spec(name, [str(self.owned[name].parent)])


_finder = _Finder()


def neighbours_of(file: Path) -> Neighbours:
    """Find the modules in a file's folder that it imports, directly or through one another."""
    neighbours: Neighbours = {}
    unread = [file]
    while unread:
        for name in _imported_names(unread.pop()) - neighbours.keys():
            if path := _neighbour(name, file.parent):
                neighbours[name] = path
                unread += _sources(path)
    return neighbours


def is_installed(module: object) -> bool:
    """Tell whether a module comes from the standard library or from an installed package."""
    folders = sysconfig.get_path("stdlib"), *site.getsitepackages()
    return str(getattr(module, "__file__", "")).startswith(folders)


def _neighbour(name: str, folder: Path) -> Path | None:
    """Return what a script in this folder would import under this name, if it is in the folder."""
    if name in sys.builtin_module_names or is_installed(sys.modules.get(name)):
        return None
    spec = PathFinder.find_spec(name, [str(folder)])
    if spec is None or (spec.origin is None and PathFinder.find_spec(name)):
        return None  # a folder without __init__.py gives way to any other module
    return folder / name if spec.submodule_search_locations else Path(str(spec.origin))


def claim(neighbours: Neighbours) -> None:
    """Make each name import its neighbour, in place of an earlier file's."""
    if neighbours and _finder not in sys.meta_path:
        sys.meta_path.insert(0, _finder)
    for name, path in neighbours.items():
        loaded = getattr(sys.modules.get(name), "__file__", None)
        if _finder.owned.get(name, path) != path:
            for each in [each for each in sys.modules if each.partition(".")[0] == name]:
                del sys.modules[each]
        elif loaded and not Path(loaded).resolve().is_relative_to(path.resolve()):
            raise UsageError(
                f"{path} cannot be imported, because this program has already imported {loaded} "
                "under that name: rename one of them"
            )
        _finder.owned[name] = path


def refuse_clashes(all_neighbours: list[Neighbours]) -> None:
    """Refuse functions that would need two different modules of one name at the same time."""
    first: Neighbours = {}
    for neighbours in all_neighbours:
        for name, path in neighbours.items():
            if contents(first.setdefault(name, path)) != contents(path):
                raise UsageError(
                    f"these functions import {first[name]} and {path} under one name: rename one "
                    "of those modules, or simulate each function in a file of its own"
                )


def contents(path: Path) -> bytes:
    """Return the source code of a module or a package."""
    return b"".join(each.read_bytes() for each in _sources(path))


def _sources(path: Path) -> list[Path]:
    return sorted(path.rglob("*.py")) if path.is_dir() else [path]


def _imported_names(file: Path) -> set[str]:
    """Return the top-level modules that a file imports anywhere, also through `import_module`."""
    names = []
    with suppress(OSError, SyntaxError, ValueError):  # running the file will report these
        for node in ast.walk(ast.parse(file.read_bytes())):
            match node:
                case ast.Import():
                    names += [each.name for each in node.names]
                case ast.ImportFrom(module=str(module), level=0):
                    names.append(module)
                case ast.Call(args=[ast.Constant(str(module)), *_]):
                    names += [module] if "import" in ast.unparse(node.func) else []
    return {name.partition(".")[0] for name in names}
