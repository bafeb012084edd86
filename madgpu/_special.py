"""SciPy's special functions, imported on first use. A call of `mad` need not wait for them."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from scipy.special import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name.startswith("_"):
            raise AttributeError(name)
        globals()[name] = getattr(import_module("scipy.special"), name)
        return globals()[name]
