"""Keep the modules that released pickles name importable.

This list is closed: from 0.4 on, pickles name only `madgpu` itself and `madgpu._errors`.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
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


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> object:
        homes = _RELEASED.get(self.__name__.removeprefix("madgpu."), {})
        if name not in homes:
            raise AttributeError(name)
        return getattr(import_module(homes[name]), name)


# An import asks for the folder first, and some of those have gone too.
_FOLDERS = {name.partition(".")[0] for name in _RELEASED}
for _name in *(each for each in _FOLDERS if not find_spec(f"madgpu.{each}")), *_RELEASED:
    sys.modules[f"madgpu.{_name}"] = _Moved(f"madgpu.{_name}")
    sys.modules[f"madgpu.{_name}"].__path__ = []
