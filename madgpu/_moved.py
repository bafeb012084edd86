"""Keep the modules that released pickles name importable.

This list is closed: from 0.4 on, pickles name only `madgpu`, `_errors` and `_arrays`.
"""

import sys
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

# The names that each vanished module had, and the module that has them now.
_RELEASED = {
    "_simulation.results": {"Estimate": "madgpu", "Results": "madgpu"},
    "_statistics.factors": {"factor": "madgpu"},
    "_statistics.robust": {"mad": "madgpu", "quantile": "madgpu"},
    "_studies.checks": {"Report": "madgpu"},
    "_studies.crosscheck": {"crosscheck": "madgpu"},
    "_studies.doctor": {"doctor": "madgpu"},
    "_studies.reproduce": {"reproduce": "madgpu"},
    "_theory.advice": {"Run": "madgpu._tables.advice"},
    "_theory.factors": {"factor": "madgpu"},
    "_theory.tails": {"cutoff": "madgpu"},
}


# An import asks for the folder first, and some of those have gone too.
_MODULES = {f"madgpu.{each}" for name in _RELEASED for each in (name, name.partition(".")[0])}


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> object:
        homes = _RELEASED.get(self.__name__.removeprefix("madgpu."), {})
        if name not in homes:
            raise AttributeError(name)
        return getattr(import_module(homes[name]), name)


class _Finder(Loader):
    """Python asks this last, so a real module of the same name comes first."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _MODULES else None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _Moved(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        pass


sys.meta_path.append(_Finder())
