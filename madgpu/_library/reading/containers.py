"""Other libraries' containers, whose own conversion to NumPy drops masks, digits or units.

None of those libraries is imported: if the caller has such a container, it is loaded already.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from madgpu._arrays import Array
from madgpu._errors import NotNumbersError, UsageError
from madgpu._library.reading.data import Data, joined

Read = Callable[[Any], Data]


def unwrapped(x: Any, read: Read) -> Data | None:
    """Read another library's container. Return None if NumPy's conversion would lose nothing."""
    if columns := _columns(x):
        return replace(joined([read(column) for column in columns], axis=1), columns=len(columns))
    if is_instance(x, "pandas", "Series", "Index") or is_instance(
        x, "pandas.api.extensions", "ExtensionArray"
    ):
        return _from_pandas(x, read)
    if is_instance(x, "polars", "Series"):
        valid = x.drop_nulls()
        whole = x.dtype.is_nested() or str(x.dtype).endswith("128")  # NumPy has no such type
        return _with_nulls(read(valid.to_list() if whole else valid.to_numpy()), x.is_null())
    if is_instance(x, "pyarrow", "Array", "ChunkedArray"):
        valid, nested = x.drop_null(), sys.modules["pyarrow"].types.is_nested(x.type)
        values = valid.to_pylist() if nested else valid.to_numpy(zero_copy_only=False)
        return _with_nulls(read(values), x.is_null())
    if is_instance(x, "xarray", "DataArray", "Variable"):
        data = read(x.data)
        return replace(data, unit=data.unit or x.attrs.get("units"))
    if is_instance(x, "pint", "Quantity"):
        return replace(read(x.magnitude), unit=x.units)
    if is_instance(x, "xarray", "Dataset", "DataTree"):
        raise NotNumbersError(
            f"an xarray {type(x).__name__} holds several variables: pass one of them, as x['name']"
        )
    if is_instance(x, "torch", "Tensor"):
        return read(_from_torch(x))
    if hasattr(type(x), "__dask_graph__") and x.__dask_graph__() is not None:
        return read(x.compute())
    if not hasattr(x, "__array__") and not is_instance(x, "astropy.nddata", "NDData"):
        return None

    # Masked arrays of every make, quantities, and whatever converts itself to either.
    array = x.data if is_instance(x, "astropy.nddata", "NDData") else np.asanyarray(x)
    if array is not x and type(array) is not np.ndarray:
        data = read(array)
    else:
        values, own = np.asarray(array), getattr(array, "mask", None)
        if values.dtype.kind == "O" and own is not None:  # what lies under a mask can be anything
            values = np.where(own, np.array(None), values)
        data = read(values)
    unit = getattr(x, "unit", None) or getattr(x, "units", None) or data.unit
    return replace(data, masked=_with_mask(data, getattr(x, "mask", None)), unit=unit)


def is_instance(x: object, module: str, *classes: str) -> bool:
    """Tell whether x has one of a module's classes, without importing that module."""
    loaded = sys.modules.get(module)
    return bool(loaded) and isinstance(x, tuple(getattr(loaded, name, ()) for name in classes))


def _columns(x: Any) -> list[Any]:
    if is_instance(x, "pandas", "DataFrame"):
        return [column for _, column in x.items()]
    if is_instance(x, "polars", "DataFrame"):
        return list(x.get_columns())
    return list(x.columns) if is_instance(x, "pyarrow", "Table", "RecordBatch") else []


def _from_torch(x: Any) -> Array:
    x = x.detach().to_dense()
    if x.is_floating_point() and x.element_size() < 4:  # NumPy has no bfloat16 or float8
        x = x.float()
    return np.asarray(x.numpy(force=True))


def _from_pandas(x: Any, read: Read) -> Data:
    if isinstance(x.dtype, np.dtype):
        return read(x.to_numpy())
    pandas, array = sys.modules["pandas"], getattr(x, "array", x)
    gaps = np.asarray(array.isna())
    valid = array[~gaps]
    if isinstance(x.dtype, pandas.SparseDtype):
        valid = list(valid)
    elif isinstance(x.dtype, pandas.ArrowDtype):
        valid = valid.__arrow_array__()
    else:
        valid = np.asarray(valid)
    return _with_nulls(read(valid), gaps, omitted=x.dtype.na_value is pandas.NA)


def _with_nulls(valid: Data, nulls: ArrayLike, *, omitted: bool = False) -> Data:
    """Put a column's valid values back in their places, and mark its nulls as gaps."""
    is_null = np.asarray(nulls, bool)
    if not is_null.any():
        return valid

    def spread(part: Array | None, filler: object) -> Array:
        dtype = bool if part is None else part.dtype
        whole = np.full((len(is_null), *valid.values.shape[1:]), filler, dtype)
        whole[~is_null] = False if part is None else part
        return whole

    masked, null = spread(valid.masked, omitted), spread(valid.null, not omitted)
    return replace(valid, values=spread(valid.values, 0), masked=masked, null=null)


def _with_mask(data: Data, mask: object) -> Array | None:
    if mask is None or mask is np.ma.nomask or callable(mask):
        return data.masked
    try:
        masked = np.broadcast_to(np.asarray(mask, bool), data.values.shape)
    except (TypeError, ValueError) as error:
        raise UsageError(
            "the mask does not fit the data: pass np.ma.masked_array(values, mask) with one that "
            "does"
        ) from error
    return masked if data.masked is None else masked | data.masked
