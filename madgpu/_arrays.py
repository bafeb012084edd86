"""Arrays of NumPy or CuPy, and the arguments that may come as either."""

import numbers
import sys
import warnings
from collections.abc import Callable
from typing import Any, Protocol, TypeGuard, cast

import numpy as np
from numpy.typing import NDArray

from madgpu._errors import UsageError

if sys.platform == "darwin":  # whose Accelerate library reports errors in sound matrix products
    warnings.filterwarnings("ignore", ".* encountered in matmul", RuntimeWarning, r"madgpu\.")

Floats = NDArray[np.float64]
Array = NDArray[Any]  # of any element type. CuPy's arrays are typed as NumPy's
DType = np.dtype[Any]
# The types of public results. Their shapes are spelled out, so that users see no `Any`.
FloatArray = np.ndarray[tuple[int, ...], np.dtype[np.float64]]
BoolArray = np.ndarray[tuple[int, ...], np.dtype[np.bool_]]
Index = slice | Array  # selects some rows


class AxisError(UsageError, np.exceptions.AxisError):
    """The data have no such axis."""

    def __reduce__(self) -> tuple[type, tuple[object, ...], dict[str, object]]:
        # Dask pickles exceptions through tblib, which would drop NumPy's slots.
        return type(self), self.args, self.__dict__


class ArrayModule(Protocol):
    """NumPy or CuPy, as a namespace of functions that return arrays. Variables call it `xp`."""

    def __getattr__(self, name: str) -> Callable[..., Array]: ...


NUMPY = cast(ArrayModule, np)


def is_on_device(value: object) -> TypeGuard[Array]:
    """Tell whether this is a CuPy array, without importing CuPy."""
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(value, cupy.ndarray)


def module_of(array: Array) -> ArrayModule:
    return cast(ArrayModule, sys.modules["cupy"]) if is_on_device(array) else NUMPY


def by_row(reduction: Callable[..., Array], rows: Array, **options: object) -> Array:
    """Reduce each row. Given an axis, CuPy would reduce a lone row in one thread block."""
    if len(rows) == 1:
        return reduction(rows, keepdims=True, **options).reshape(1)
    return reduction(rows, axis=1, **options)


def to_numpy(array: Array) -> Array:
    """Return an array of NumPy or CuPy as NumPy's."""
    return np.asarray(sys.modules["cupy"].asnumpy(array) if is_on_device(array) else array)


def on_host(value: Any) -> Any:
    """Copy an argument from a GPU if it is there, also from inside a list, a tuple or an xarray."""
    if "cupy" not in sys.modules:
        return value
    if isinstance(value, list | tuple):
        return [on_host(each) for each in value]
    inner = getattr(value, "data", value) if type(value).__module__.startswith("xarray.") else value
    return to_numpy(inner)[()] if is_on_device(inner) else value


def is_number(value: object) -> TypeGuard[float]:
    """Tell whether this is one real number. CuPy's numbers are arrays with no axes."""
    if isinstance(value, float):  # the usual case, for which `numbers.Real` is slow
        return True
    if isinstance(value, str | bool):
        return False
    if is_on_device(value):
        return bool(value.ndim == 0 and value.dtype.kind in "iuf")
    return isinstance(value, numbers.Real)


class Kernel(Protocol):
    """A kernel that CuPy has compiled."""

    num_regs: int

    def compile(self) -> None: ...

    def __call__(
        self, grid: tuple[int], block: tuple[int], args: tuple[object, ...], shared_mem: int = 0
    ) -> None: ...
