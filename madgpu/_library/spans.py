"""Which places each moving window covers: so many, or those within a span of time."""

import datetime
import math
import operator
import sys
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from madgpu._arrays import Array, is_number, on_host
from madgpu._errors import NotNumbersError, UsageError
from madgpu._library.reading.data import Data
from madgpu._library.reading.inputs import read
from madgpu._library.rounding import amount


@dataclass(frozen=True)
class Span:
    """How far a window reaches on each side, in places or in the terms of `times`."""

    n: int
    before: float
    after: float
    times: Array | None = None

    def bounds(self, first: int, end: int) -> tuple[Array, Array]:
        """Where the windows of these places start and stop. Neither ever falls."""
        if self.times is None:
            places = np.arange(first, end)
            return np.maximum(places - self.before, 0), np.minimum(places + self.after + 1, self.n)
        times, own = self.times, self.times[first:end]
        if times.dtype.kind == "f":
            earliest, latest = own - self.before, own + self.after
        else:  # integers must not wrap
            earliest = np.maximum(own, times[0] + self.before) - self.before
            latest = np.minimum(own, times[-1] - self.after) + self.after
        low, high = times.searchsorted(earliest[0]), times.searchsorted(latest[-1], "right")
        near = times[low:high]
        return low + near.searchsorted(earliest), low + near.searchsorted(latest, "right")


def parse_span(window: object, times: object, x: object, n: int, fewest: int) -> Span:
    """For the series of length n in x. A window of counts must cover `fewest` places."""
    window = on_host(window)
    window = list(window) if isinstance(window, np.ndarray) and window.ndim else window
    is_pair = isinstance(window, tuple | list) and len(window) == 2
    sides = [_from_text(each) for each in (window if is_pair else [window])]
    if times is None and any(isinstance(s, datetime.timedelta | np.timedelta64) for s in sides):
        times = getattr(x, "index", None)
        if getattr(getattr(times, "dtype", None), "kind", "") not in ("m", "M", "O"):
            raise UsageError("a window that is a duration needs `times`: pass one for each value")
    if times is not None:
        return _in_time(sides, _read_times(times, n), n)
    with suppress(TypeError):
        counts = [operator.index(each) for each in sides]
        before, after = counts if is_pair else (counts[0] // 2, (counts[0] - 1) // 2)
        if min(before, after) >= 0 and before + after + 1 >= fewest:
            return Span(n, min(before, n), min(after, n))
    raise UsageError(
        f"the window must be a whole number of values from {fewest} up, such as 11, or a pair "
        f"(before, after) such as (10, 0), not {window!r}. A span of time needs `times`"
    )


def _from_text(side: Any) -> Any:
    """Such as "5min", for those who use pandas."""
    if (
        isinstance(side, str)
        and not side.strip().isdigit()
        and (pandas := sys.modules.get("pandas"))
    ):
        with suppress(ValueError):
            return pandas.Timedelta(side)
    return side


def _is_zero(side: Any) -> bool:
    """A plain 0, which suits any kind of time."""
    return is_number(side) and not isinstance(side, np.timedelta64) and side == 0


def _in_time(sides: list[Any], data: Data, n: int) -> Span:
    reach = [0.0 if _is_zero(each) else amount(each, data, "the window") for each in sides]
    before, after = reach if reach[1:] else (reach[0] / 2, reach[0] / 2)
    if not (before >= 0 and after >= 0 and before + after > 0):
        raise UsageError(
            "with `times`, the window must be a positive span of them, or a pair (before, after) "
            f"of spans, not {sides[0] if len(sides) == 1 else tuple(sides)!r}"
        )
    if not n:
        return Span(n, 0, 0)
    times = data.values
    if times.dtype.kind == "O":
        times = np.array([int(each) if each == int(each) else float(each) for each in times])
    if times.dtype.kind in "iu" and (whole := int(times[-1]) - int(times[0])) < 2**63:
        times = times if times.dtype == np.uint64 else times.astype(np.int64, copy=False)
        before, after = (math.floor(min(each * (1 + 4e-16), whole)) for each in (before, after))
        return Span(n, before, after, times)
    # An end is included, even if times such as 0.1 k were rounded to just beyond it.
    precision = np.finfo(times.dtype if times.dtype.kind == "f" else float).eps
    times = times.astype(float, copy=False)
    slack = float(precision) * max(abs(times[0]), abs(times[-1]))
    return Span(n, before + slack * (before > 0), after + slack * (after > 0), times)


def _read_times(times: Any, n: int) -> Data:
    try:
        data = read(_as_durations(on_host(times)))
    except NotNumbersError as error:
        raise NotNumbersError(
            "`times` must be numbers, dates or durations: convert text with pandas.to_datetime"
        ) from error
    values = data.values
    if values.shape != (n,):
        raise UsageError(
            f"`times` has the shape {values.shape}, and the axis has {n:,} places: pass one time "
            "for each, and the `axis` along which they run"
        )
    is_unknown = ~(np.abs(values) < math.inf) if values.dtype.kind in "fO" else None
    for gaps in is_unknown, data.absent, data.missing:
        if gaps is not None and gaps.any():
            raise UsageError(f"the time at place {gaps.argmax()} is missing: drop it and its value")
    if (falls := values[1:] < values[:-1]).any():
        raise UsageError(f"the times fall at place {falls.argmax() + 1}: sort the data by time")
    return data


def _as_durations(times: Any) -> Any:
    """Dates, as the time since 1970 in UTC. Anything else is left as it is."""
    zoned = getattr(times, "dt", times)
    if getattr(zoned, "tz", None):  # or NumPy would get an object for each
        times = zoned.tz_convert(None)
    dates: Array = np.asarray(times) if np.ndim(times) == 1 else np.zeros(0)
    if dates.dtype.kind == "O" and any(isinstance(each, datetime.date) for each in dates[:9]):
        dates = np.array([_in_utc(each) for each in dates], "M8[us]")
    if dates.dtype.kind != "M":
        return times
    if np.datetime_data(dates.dtype)[0] in ("Y", "M"):
        dates = dates.astype("M8[D]")
    return dates.view(dates.dtype.str.replace("M", "m", 1))


def _in_utc(date: Any) -> Any:
    if date != date:
        return None
    return (
        date.astimezone(datetime.UTC).replace(tzinfo=None)
        if getattr(date, "tzinfo", None)
        else date
    )
