"""Arrays of NumPy or CuPy, and the arguments that may come as either."""

import numbers
import sys
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Array = Any


def is_on_device(value: object) -> bool:
    """Tell whether this is a CuPy array, without importing CuPy."""
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(value, cupy.ndarray)


def on_host(value: Any) -> Any:
    """Copy an argument from a GPU if it is there, also from inside a list, a tuple or an xarray."""
    if "cupy" not in sys.modules:
        return value
    if isinstance(value, list | tuple):
        return [on_host(each) for each in value]
    inner = value.data if type(value).__module__.startswith("xarray.") else value
    return inner.get()[()] if is_on_device(inner) else value


def is_number(value: Any) -> TypeGuard[float]:
    """Tell whether this is one real number. CuPy's numbers are arrays with no axes."""
    if is_on_device(value):
        return bool(value.ndim == 0 and value.dtype.kind in "iuf")
    return not isinstance(value, str | bool) and isinstance(value, numbers.Real)
