"""Which places each moving window covers: a fixed number, or those within a span of time."""

import datetime
import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from madgpu._arrays import Array, DType, is_number, on_host
from madgpu._errors import UsageError
from madgpu._library.reading.data import Data
from madgpu._library.reading.inputs import read
from madgpu._library.reading.times import as_duration, labels_along, read_times
from madgpu._library.rounding import amount
from madgpu._numbers import whole

ADVISED_VALUES = 11  # in a window that is proposed in place of one that is too short


@dataclass(frozen=True)
class Span:
    """How far a window reaches on each side, in places or in the terms of `times`."""

    n: int
    before: float
    after: float
    times: Array | None = None
    tick: DType | None = None  # what the times count, if they are dates or durations

    def bounds(self, first: int, end: int) -> tuple[Array, Array]:
        """Return where the windows of places [first, end) start and stop. Both arrays ascend."""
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

    def extent(self, first: int, end: int) -> tuple[int, int]:
        """Return where the first window of places [first, end) starts, and where the last stops."""
        if self.times is None:
            return int(max(first - self.before, 0)), int(min(end + self.after, self.n))
        return int(self.bounds(first, first + 1)[0][0]), int(self.bounds(end - 1, end)[1][0])

    def wider(self, places_per_value: float) -> str:
        """Propose a window that would hold enough values, as advice to the caller."""
        places = math.ceil(ADVISED_VALUES * places_per_value)
        if self.times is None or self.times[0] == self.times[-1]:
            return f"pass a wider one, such as window={places}"
        gaps = np.diff(self.times)
        span = Data(self.times, tick=self.tick).spelled(places * np.median(gaps[gaps > 0]), 6)
        return f"it is a span of the times, so pass a wider one, such as window={span}"


def parse_span(window: object, times: object, x: object, axis: int, n: int, fewest: int) -> Span:
    """Read a window along an axis of x that has n places. A count must be at least `fewest`."""
    window = on_host(window)
    window = list(window) if isinstance(window, np.ndarray) and window.ndim else window
    given = window if isinstance(window, tuple | list) and len(window) == 2 else [window]
    sides: list[Any] = [as_duration(each) for each in given]
    if times is None and any(isinstance(s, datetime.timedelta | np.timedelta64) for s in sides):
        times = labels_along(x, axis)
    if times is not None:
        return _in_time(sides, read_times(times, n), n)
    counts = [count for each in sides if (count := whole(each)) is not None]
    if len(counts) == len(sides):
        before, after = counts if len(counts) == 2 else (counts[0] // 2, (counts[0] - 1) // 2)
        if min(before, after) >= 0 and before + after + 1 >= fewest:
            return Span(n, min(before, n), min(after, n))
    raise UsageError(
        f"the window must be a whole number of values from {fewest} up, such as 11, or a pair "
        f"(before, after) such as (10, 0), not {window!r}. A span of time needs `times`"
    )


def _in_time(sides: list[object], data: Data, n: int) -> Span:
    reach = [_reach(each, data) for each in sides]
    before, after = reach if len(reach) == 2 else (reach[0] / 2, reach[0] / 2)
    if not (before >= 0 and after >= 0 and before + after > 0):
        raise UsageError(
            "with `times`, the window must be a positive span of them, or a pair (before, after) "
            f"of spans, not {sides[0] if len(sides) == 1 else tuple(sides)!r}"
        )
    if not n:
        return Span(n, 0, 0)
    times = _as_integers_if_whole(data.values)
    if times.dtype.kind in "iu" and (length := int(times[-1]) - int(times[0])) < 2**63:
        times = times if times.dtype == np.uint64 else times.astype(np.int64, copy=False)
        before, after = (math.floor(min(each * (1 + 4e-16), length)) for each in (before, after))
        return Span(n, before, after, times, data.tick)
    slack = _rounding_of(times)
    before, after = (each + slack if each else 0.0 for each in (before, after))
    return Span(n, before, after, times.astype(float, copy=False), data.tick)


def _reach(side: Any, times: Data) -> float:
    """Convert one side of a window to the terms of the times."""
    if is_number(side) and not isinstance(side, np.timedelta64) and side == 0:
        return 0.0  # which suits any kind of time
    if times.tick is not None and hasattr(side, "to"):  # a quantity, beside dates
        with suppress(TypeError, ValueError):
            side = np.timedelta64(round(read(side.to("ns")).values.item()), "ns")
    return amount(side, times, "the window")


def _as_integers_if_whole(times: Array) -> Array:
    """Convert whole numbers to integers. Such times are exact, whatever their type."""
    if times.dtype.kind == "O":
        return np.array([int(each) if each == int(each) else float(each) for each in times])
    if times.dtype.kind == "f" and max(-float(times[0]), float(times[-1])) < 2**62:
        integers = times.astype(np.int64)
        return integers if np.array_equal(integers, times) else times
    return times


def _rounding_of(times: Array) -> float:
    """Return how far past a window's end a time may lie and still count, as 0.1 * 3 does.

    That is the rounding error of the times, but less than half of the way to the next one.
    """
    precision = np.finfo(times.dtype if times.dtype.kind == "f" else float).eps
    error = float(precision) * max(abs(float(times[0])), abs(float(times[-1])))
    gaps = np.diff(times.astype(float, copy=False))
    return min(error, float(gaps.min(where=gaps > 0, initial=math.inf)) * 0.49)
