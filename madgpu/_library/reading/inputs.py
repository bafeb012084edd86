"""Reading arrays, lists and Python's own numbers."""

import datetime
import math
import numbers
import sys
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from madgpu._arrays import Array
from madgpu._errors import NotNumbersError, UsageError
from madgpu._library.reading import containers
from madgpu._library.reading.data import MIXED, NANOSECONDS, UNEVEN, Data, beyond_float, joined

_DATES = "dates: subtract any one valid date from them, which gives durations"
_KINDS = {
    "c": "complex numbers: pass their absolute values or real parts",
    "M": _DATES,
    "V": "records: pass one field at a time, as x['name']",
}


def read(x: Any) -> Data:
    if type(x) is np.ndarray:
        return _from_array(x)
    cupy = sys.modules.get("cupy")
    if cupy and isinstance(x, cupy.ndarray):
        return replace(_from_array(x), xp=cupy)
    if type(x) is list or (isinstance(x, Sequence) and not isinstance(x, str | bytes | memoryview)):
        return _from_sequence(x)
    return containers.unwrapped(x, read) or _from_array(np.asarray(x))


def _from_array(values: Array) -> Data:
    if _is_narrow_number(values.dtype):
        return Data(values.astype(np.float32))
    kind = values.dtype.kind
    if kind in "biuf":
        return Data(values)
    if kind == "O":
        return _from_objects(values)
    if kind != "m":
        problem = _KINDS.get(kind, "text: convert it to numbers first")
        raise NotNumbersError(f"the data must be real numbers, not {problem}")
    if np.datetime_data(values.dtype)[0] in ("Y", "M"):
        raise NotNumbersError("months and years vary in length: pass them as .astype('m8[s]')")
    counts = values.view(np.dtype(np.int64).newbyteorder(values.dtype.byteorder))
    return Data(counts, null=np.isnat(values), tick=values.dtype.newbyteorder("="))


def _is_narrow_number(dtype: np.dtype[Any]) -> bool:
    """Tell whether this is a type from outside NumPy, such as bfloat16, that float32 holds."""
    return dtype.isbuiltin == 2 and np.can_cast(dtype, np.float32)


def _from_sequence(x: Sequence[Any]) -> Data:
    level, types = x, set(map(type, x))
    while types and types <= {list, tuple}:
        level = list(chain.from_iterable(level))
        types = set(map(type, level))
    if not all(map(_is_scalar, types)):  # each part may have a mask, a type or a unit of its own
        return joined([read(part) for part in x])
    try:
        values = np.asarray(x)
    except ValueError as error:
        raise UsageError(UNEVEN) from error
    # NumPy makes floats of large integers beside a NaN, and durations of numbers beside one.
    mixed_durations = values.dtype.kind == "m" and types != {np.timedelta64}
    maybe_rounded = values.dtype.kind == "f" and types != {float} and beyond_float(values).any()
    if mixed_durations or maybe_rounded:
        values = np.fromiter(level, object, len(level)).reshape(values.shape)
    return _from_array(values)


@cache
def _is_scalar(kind: type) -> bool:
    scalars = numbers.Number | np.generic | str | bytes | datetime.date | datetime.timedelta | None
    return issubclass(kind, scalars) or kind.__name__ == "NAType"


def _from_objects(values: Array) -> Data:
    """Read an array of objects as Python's integers, floats and fractions, with no digit lost."""
    if values.ndim and not all(map(_is_scalar, set(map(type, values.flat)))):
        return _from_sequence(values.tolist())
    pandas = sys.modules.get("pandas")
    cleaned, masked = np.zeros(values.shape, object), np.zeros(values.shape, bool)
    durations = set()
    for index, value in np.ndenumerate(values):
        if pandas and value is pandas.NA:
            masked[index] = True
        elif value is None or (values.ndim and value != value):  # NaT too
            cleaned[index] = np.nan
            if isinstance(value, np.timedelta64):
                durations.add(True)
        else:
            durations.add(is_duration := isinstance(value, datetime.timedelta | np.timedelta64))
            cleaned[index] = _nanoseconds(value) if is_duration else _number(value)
    if len(durations) > 1:
        raise NotNumbersError(MIXED)
    return Data(cleaned, masked, tick=NANOSECONDS if True in durations else None)


def _number(value: Any) -> int | float | Fraction:
    if isinstance(value, numbers.Integral | np.bool_):
        return int(value)
    if isinstance(value, Decimal | Fraction | np.longdouble) and math.isfinite(value):
        return Fraction(*value.as_integer_ratio())
    if isinstance(value, numbers.Real | Decimal):
        return float(value)
    if isinstance(value, np.generic) and _is_narrow_number(value.dtype):
        return float(value.astype(float))
    if isinstance(value, datetime.date | np.datetime64):
        raise NotNumbersError(f"the data must be real numbers, not {_DATES}")
    raise NotNumbersError(
        f"the data must be an array or list of real numbers, not {type(value).__name__}: "
        "convert them first"
    )


def _nanoseconds(value: Any) -> int | Fraction:
    if isinstance(value, np.timedelta64):
        tick = _from_array(np.asarray(value)).tick
        each = Fraction(float(np.ones((), tick) / np.timedelta64(1, "ns"))).limit_denominator(10**9)
        return int(value.astype(np.int64)) * each
    whole: int = (value.days * 86400 + value.seconds) * 10**9 + value.microseconds * 1000
    return whole + int(getattr(value, "nanoseconds", 0))
