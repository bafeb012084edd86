"""The compiled CPU kernel, which an install without a C++ compiler lacks."""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from madgpu._errors import DeviceError, option
from madgpu._extensions import hidden_install
from madgpu._systems import compiler_advice

_REINSTALL = "then `pip install --force-reinstall --no-deps --no-cache-dir .` in madgpu's folder"


def native() -> ModuleType:
    """Import the extension module that _native.pyi describes, or say how to build it."""
    try:
        return import_module("madgpu._engines._native")
    except ModuleNotFoundError as error:
        raise DeviceError(
            hidden_install()
            or "the fused engine is missing, because madgpu was installed without a C++ compiler: "
            f"{compiler_advice()}, {_REINSTALL}. Only a new run can do without it, given "
            f"{option('engine', 'array')}"
        ) from error
    except ImportError as error:
        raise DeviceError(
            f"the fused engine cannot load ({error}): mend that, {_REINSTALL}"
        ) from error


def is_built() -> bool:
    return find_spec("madgpu._engines._native") is not None
