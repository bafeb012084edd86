"""Reading times, and spans of time, in the forms in which people keep them."""

import datetime
import math
import re
import sys
from contextlib import suppress
from fractions import Fraction
from importlib import import_module
from typing import Any

import numpy as np

from madgpu._arrays import Array, on_host
from madgpu._errors import NotNumbersError, UsageError
from madgpu._library.reading.containers import is_instance
from madgpu._library.reading.data import UNITS, Data
from madgpu._library.reading.inputs import read

# The units that need no pandas, in nanoseconds.
_SPAN_UNITS = UNITS | {"d": UNITS["D"], "min": UNITS["m"], "w": 7 * UNITS["D"], "W": 7 * UNITS["D"]}
_SPAN_PART = r"(\d+\.?\d*)\s*([A-Za-z]+)\s*"
_CALENDAR_UNIT = r"M|ME|Q[ES]?|Y[ES]?|[qy]|(?i:mos?|months?|quarters?|years?|yrs?)"


def as_duration(span: Any) -> object:
    """Convert text such as "4h", or an offset of pandas, to a duration. Leave anything else."""
    if isinstance(span, str) and not span.strip().isdigit():
        return _from_text(span)
    if is_instance(span, "pandas.tseries.offsets", "BaseOffset"):
        start = span.rollforward(sys.modules["pandas"].Timestamp("2001-01-01"))
        lengths = {(start + span * (k + 1)) - (start + span * k) for k in range(8)}
        if len(lengths) > 1:
            raise _varies(span)
        return lengths.pop()
    if isinstance(span, np.timedelta64) and np.datetime_data(span.dtype)[0] in ("Y", "M"):
        raise _varies(span)
    if is_instance(span, "astropy.time", "TimeDelta"):
        return np.timedelta64(round(span.to_value("s") * 1e9), "ns")
    return span


def labels_along(x: Any, axis: int) -> object:
    """Return the labels of an axis of a pandas or xarray object, if they could be times."""
    labels = None
    if is_instance(x, "xarray", "DataArray"):
        labels = x.indexes.get(x.dims[axis])
    elif axis < 2:
        labels = getattr(x, ("index", "columns")[axis], None)
    kind = getattr(getattr(labels, "dtype", None), "kind", "")
    is_text = getattr(labels, "inferred_type", "") == "string"
    if kind not in ("m", "M", "O") or (is_text and axis):
        raise UsageError(
            f"a window that is a duration needs `times`, and axis {axis} has no labels that are "
            "times: pass one time for each place, or the `axis` along which the times run"
        )
    return labels


def read_times(times: object, n: int) -> Data:
    """Read one time for each of n places, as numbers or durations that never fall."""
    converted = _as_durations(_unwrapped(on_host(times)))
    try:
        data = read(converted)
    except NotNumbersError as error:
        raise NotNumbersError(
            "`times` must be numbers, dates or durations: convert text with pandas.to_datetime, "
            "and anything else to numbers, such as seconds"
        ) from error
    values = data.values
    if values.shape != (n,):
        raise UsageError(
            f"`times` has the shape {values.shape}, and the axis has {n:,} places: pass one time "
            "for each, and the `axis` along which they run"
        )
    is_unknown = ~(np.abs(values) < math.inf) if values.dtype.kind in "fO" else None
    for gaps in is_unknown, data.masked, data.null:
        if gaps is not None and gaps.any():
            raise UsageError(f"the time at place {gaps.argmax()} is missing: drop it and its value")
    if (falls := values[1:] < values[:-1]).any():
        raise UsageError(f"the times fall at place {falls.argmax() + 1}: sort the data by time")
    return data


def _from_text(text: str) -> object:
    words = [] if text.startswith("P") else re.findall("[A-Za-z]+", text)  # PT5M has minutes
    if any(re.fullmatch(_CALENDAR_UNIT, word) for word in words):
        raise _varies(text)
    parts = re.findall(_SPAN_PART, text)
    if re.fullmatch(rf"\s*(?:{_SPAN_PART})+", text) and all(u in _SPAN_UNITS for _, u in parts):
        nanoseconds = round(sum(Fraction(count) * _SPAN_UNITS[unit] for count, unit in parts))
        if nanoseconds < 2**63:
            return np.timedelta64(nanoseconds, "ns")
    with suppress(ImportError, ValueError):
        return import_module("pandas").Timedelta(text)
    raise UsageError(
        f"cannot read the window {text!r}: write a number of values, or a span of time such as "
        "'90s', '5min', '4h' or '7D'"
    )


def _varies(span: object) -> UsageError:
    return UsageError(
        f"the window {span!r} varies in length, as months, years and business days do: pass a "
        "number of days, such as '30D' for a month"
    )


def _unwrapped(times: Any) -> object:
    """Take times out of the containers that NumPy cannot read as dates."""
    if is_instance(times, "xarray", "DataArray", "Variable"):
        times = times.data if not isinstance(times.dtype, np.dtype) else times
    if is_instance(times, "pandas", "MultiIndex"):
        kinds = [level.dtype.kind for level in times.levels]
        level = next((k for k, kind in enumerate(kinds) if kind in "mM"), -1)
        raise UsageError(
            f"a MultiIndex is not one list of times: pass times=x.index.get_level_values({level}), "
            "and take one series at a time if the index holds several"
        )
    if is_instance(times, "astropy.time", "Time"):
        return times.datetime64
    if is_instance(times, "astropy.time", "TimeDelta"):
        return np.rint(times.to_value("s") * 1e9).astype("m8[ns]")
    dates = getattr(times, "dt", times)  # a Series has the methods of an index there
    if is_instance(getattr(times, "dtype", None), "pandas", "PeriodDtype"):
        return dates.to_timestamp()
    return dates.tz_convert(None) if getattr(dates, "tz", None) else times


def _as_durations(times: Any) -> object:
    """Convert dates to the time since some start. Leave anything else as it is."""
    dates: Array = np.asarray(times) if np.ndim(times) == 1 else np.zeros(0)
    if dates.dtype.kind == "O":
        known = next((each for each in dates if each is not None and each == each), None)
        if is_instance(known, "cftime", "datetime"):  # its calendar may have dates that ours lacks
            return [None if each is None else each - known for each in dates]
        if isinstance(known, datetime.date) or is_instance(known, "pandas", "Period"):
            dates = np.array([_in_utc(each) for each in dates], "M8[us]")
    if dates.dtype.kind != "M":
        return times
    if np.datetime_data(dates.dtype)[0] in ("Y", "M"):
        dates = dates.astype("M8[D]")
    return dates.view(dates.dtype.str.replace("M", "m", 1))


def _in_utc(date: Any) -> object:
    if date != date:
        return None
    if getattr(date, "tzinfo", None):
        return date.astimezone(datetime.UTC).replace(tzinfo=None)
    return getattr(date, "start_time", date)  # that of a period
