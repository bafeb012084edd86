"""Pickles name the module of each class and function, so the released modules must still import."""

import sys
from importlib.util import find_spec
from types import ModuleType

import madgpu

_RELEASED = {
    "_simulation.results": ("Estimate", "Results"),
    "_statistics.factors": ("factor",),
    "_statistics.robust": ("mad", "quantile"),
    "_studies.checks": ("Report",),
    "_studies.crosscheck": ("crosscheck",),
    "_studies.doctor": ("doctor",),
    "_studies.reproduce": ("reproduce",),
}


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name not in _RELEASED.get(self.__name__.removeprefix("madgpu."), ()):
            raise AttributeError(name)
        return getattr(madgpu, name)


# An import asks for the folder first, and some of those have gone too.
_FOLDERS = {name.partition(".")[0] for name in _RELEASED}
for _name in *(each for each in _FOLDERS if not find_spec(f"madgpu.{each}")), *_RELEASED:
    sys.modules[f"madgpu.{_name}"] = _Moved(f"madgpu.{_name}")
    sys.modules[f"madgpu.{_name}"].__path__ = []
