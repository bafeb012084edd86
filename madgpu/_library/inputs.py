"""The caller's data as an array of real numbers, with no digit of an integer lost."""

import numbers
import sys
from decimal import Decimal
from typing import Any

import numpy as np

from madgpu._errors import NotNumbersError, UsageError

Array = Any  # of NumPy or CuPy
_KINDS = {
    "c": "complex numbers: pass their absolute values or real parts",
    "M": "dates: pass them as integers, with .astype('int64')",
    "m": "durations: pass them as integers, with .astype('int64')",
}


def as_numbers(x: object) -> tuple[Any, Array, Array | None]:
    """The array module, the values, and a mask of those that are absent (not merely NaN)."""
    cupy, pandas = sys.modules.get("cupy"), sys.modules.get("pandas")
    xp, absent = np, None
    values: Array
    if cupy and isinstance(x, cupy.ndarray):
        xp, values = cupy, x
    elif isinstance(x, np.ma.MaskedArray):
        values, absent = np.asarray(x.data), np.ma.getmaskarray(x)
    elif pandas and isinstance(x, pandas.DataFrame) and x.shape[1]:
        return np, *_from_columns([as_numbers(column)[1:] for _, column in x.items()])
    elif pandas and getattr(getattr(x, "dtype", None), "na_value", None) is pandas.NA:
        values, absent = _from_nullable(x, pandas)
    else:
        values = _from_sequence(x)

    if values.dtype.kind == "O":
        return np, *_from_objects(values, absent, getattr(pandas, "NA", None))
    if values.dtype.kind not in "biuf":
        problem = _KINDS.get(values.dtype.kind, "text or records: convert them to numbers first")
        raise NotNumbersError(f"the data must be real numbers, not {problem}")
    return xp, values.astype(np.uint8) if values.dtype.kind == "b" else values, absent


def _from_sequence(x: object) -> Array:
    if isinstance(x, list | tuple) and any(isinstance(row, np.ma.MaskedArray) for row in x[:1]):
        raise UsageError("a list of masked arrays would lose its masks: join them with np.ma.stack")
    try:
        values = np.asarray(x)
    except ValueError as error:
        raise UsageError("the rows differ in length: pad them with NaN and omit it") from error
    if isinstance(x, list | tuple) and values.dtype.kind == "f" and _beyond_float(values):
        exact = np.asarray(x, dtype=object)  # one NaN among large integers makes floats of them all
        if any(isinstance(value, numbers.Integral) for value in exact[np.abs(values) >= 2**53]):
            return exact
    return values


def _from_nullable(column: Any, pandas: Any) -> tuple[Array, Array]:
    dtype = np.dtype(getattr(column.dtype, "numpy_dtype", object))
    absent = np.asarray(pandas.isna(column))
    if dtype.kind in "biuf":
        return column.to_numpy(dtype=dtype, na_value=dtype.type(0)), absent
    return column.to_numpy(dtype=object), absent


def _from_columns(columns: list[tuple[Array, Array | None]]) -> tuple[Array, Array]:
    mixed = len({values.dtype for values, _ in columns}) > 1
    exact = mixed and any(v.dtype.kind != "f" and _beyond_float(v) for v, _ in columns)
    return (
        np.stack([values.astype(object) if exact else values for values, _ in columns], axis=1),
        np.stack([np.zeros(len(v), bool) if mask is None else mask for v, mask in columns], axis=1),
    )


def _from_objects(
    values: Array, absent: Array | None, not_available: object
) -> tuple[Array, Array]:
    """Python's own integers and floats, whose differences are exact or correctly rounded."""
    cleaned = np.zeros(values.shape, dtype=object)
    absent = np.zeros(values.shape, bool) if absent is None else absent.copy()
    for index, value in np.ndenumerate(values):
        if absent[index]:
            continue
        if value is None:
            cleaned[index] = np.nan
        elif value is not_available:
            absent[index] = True
        elif isinstance(value, numbers.Integral | np.bool_):
            cleaned[index] = int(value)
        elif isinstance(value, numbers.Real | Decimal):
            cleaned[index] = float(value)
        else:
            raise NotNumbersError(
                f"the data must be an array or list of real numbers, not {type(value).__name__}: "
                "convert them first"
            )
    return cleaned, absent


def _beyond_float(values: Array) -> bool:
    size = np.abs(values.astype(float))
    return bool(((size >= 2**53) & (size < np.inf)).any())
