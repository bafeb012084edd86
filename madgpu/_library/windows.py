"""Moving windows over series, a piece at a time."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from madgpu._arrays import Array
from madgpu._errors import UsageError
from madgpu._estimators import SM, Estimator
from madgpu._estimators.deviations import Origin
from madgpu._estimators.sorting import Rows
from madgpu._library import compiled
from madgpu._library.measure import Measured, measure
from madgpu._library.rounding import tie_tolerance
from madgpu._library.slices import ALL, Axis, Box, Samples, find_gaps
from madgpu._library.spans import Span, parse_span

PROBED_VALUES = 2**15  # of a piece's windows, for ties


class _Default(int):
    """An axis that the caller did not choose."""


LAST = _Default(-1)


class Group(NamedTuple):
    """Some windows of a piece."""

    index: Array  # or ALL
    found: Measured
    lower: Array  # the two middle values
    upper: Array


class Windows:
    def __init__(
        self, x: Any, window: Any, times: Any, axis: Axis, nan_policy: str, fewest: int
    ) -> None:
        self.samples = Samples(x, axis, nan_policy)
        _check_axis(self.samples, axis, warns=times is None)
        self._span = parse_span(window, times, x, self.samples.n, fewest)

    def __iter__(self) -> Iterator["Piece"]:
        samples, span = self.samples, self._span
        for box in samples.boxes(4 * span.n):
            first = 0
            while first < span.n:
                # Long enough to repay filling its first window.
                [start], [stop] = span.bounds(first, first + 1)
                least, most = samples.piece_values // 4 + 1, 2 * samples.piece_values
                places = int(np.clip(4 * (stop - start), least, most))
                yield Piece(samples, span, box, first, min(first + places, span.n))
                first += places

    def sizes(self) -> set[int]:
        with self.samples.working():
            return {n for piece in self for n in set(piece.sizes.ravel().tolist()) if n > 1}


class Piece:
    """The windows of some places in some series. They are counted series by series."""

    def __init__(self, samples: Samples, span: Span, box: Box, first: int, end: int) -> None:
        def along(start: int, stop: int) -> Box:
            return tuple(slice(start, stop) if k in samples.axes else s for k, s in enumerate(box))

        starts, stops = span.bounds(first, end)
        low, high = int(starts[0]), int(stops[-1])
        self._samples, self._xp = samples, samples.data.xp
        self._rows = samples.rows(along(low, high), high - low)
        self._starts, self._stops = self._xp.asarray(starts - low), self._xp.asarray(stops - low)
        self._gaps, self._spoiling = find_gaps(self._xp, *self._rows, nan_policy=samples.nan_policy)
        self.box, self.widest = along(first, end), int((stops - starts).max())
        self.count = len(self._rows[0]) * (end - first)
        own = slice(first - low, end - low)
        self.values = self._rows[0][:, own].reshape(-1, 1)
        self.gaps = None if self._gaps is None else self._gaps[:, own].reshape(-1, 1)

    @cached_property
    def sizes(self) -> Array:
        """0 where a NaN propagates."""
        return (
            self._present()
            if self._spoiling is None
            else self._present() * (self._within(self._spoiling) == 0)
        )

    def leaves_out(self, fewest: int) -> bool:
        """Whether a NaN spoils a window that has so many other values."""
        return self._spoiling is not None and bool(
            ((self.sizes == 0) & (self._present() >= fewest)).any()
        )

    def measured(self, estimator: Estimator, step: float) -> Iterator[Group]:
        if estimator == SM and (group := self._compiled(step)):
            yield group
            return
        for index, rows in self._groups(1):
            ordered = rows.ordered()
            middles = ordered[:, (rows.n - 1) // 2], ordered[:, rows.n // 2]
            yield Group(index, measure(rows, estimator, step), *middles)

    def probed(self) -> Iterator[tuple[Rows, int]]:
        """A few of the windows, and for how many each stands: at most those that it overlaps."""
        every = 1 + self.count * self.widest // PROBED_VALUES
        return ((rows, min(every, self.widest)) for _, rows in self._groups(every))

    def _present(self) -> Array:
        lengths = self._stops - self._starts
        return lengths[None] if self._gaps is None else lengths - self._within(self._gaps)

    def _within(self, marks: Array) -> Array:
        totals = self._xp.zeros((len(marks), marks.shape[1] + 1), dtype=np.int64)
        totals[:, 1:] = self._xp.cumsum(marks, axis=1)
        return totals.take(self._stops, axis=1) - totals.take(self._starts, axis=1)

    def _compiled(self, step: float) -> Group | None:
        values = self._rows[0]
        bounds, tie = (self._starts, self._stops), step * tie_tolerance(values.dtype)
        if not (moved := compiled.move(self._xp, values, self._gaps, *bounds, step, tie)):
            return None
        lower, upper, centre, raw, sizes = moved
        if self._spoiling is not None:
            sizes = self.sizes.ravel()
            centre[sizes == 0] = raw[sizes == 0] = np.nan
        is_tame = values.dtype.kind != "f" or not np.isinf(values).any()
        pivot = upper if is_tame else np.where(np.isinf(upper), 0, upper)
        found = Measured(sizes, Origin(pivot[:, None], None, is_tame), centre, raw, step or None)
        return Group(ALL, found, lower, upper)

    def _groups(self, every: int) -> Iterator[tuple[Array, Rows]]:
        """Of one window in so many, copied into rows a few at a time."""
        xp, (series, length), places = self._xp, self._rows[0].shape, len(self._starts)
        slid = [None if each is None else _slid(xp, each, self.widest) for each in self._rows]
        chosen = xp.arange(min(every, self.count) // 2, series * places, every)
        at_once = max(1, self._samples.piece_values // self.widest)
        for first in range(0, len(chosen), at_once):
            index = chosen[first : first + at_once]
            place = index % places
            starts, lengths = self._starts[place], self._stops[place] - self._starts[place]
            at = index // places * length + starts
            values, absent, missing = (None if each is None else each[at] for each in slid)
            if lengths.min() < self.widest:
                beyond = xp.arange(self.widest) >= lengths[:, None]
                absent = beyond if absent is None else absent | beyond
            for group, rows in self._samples.groups([values, absent, missing]):
                yield index[group], rows


def _slid(xp: Any, series: Array, width: int) -> Array:
    """A view of so many values from each place on, through all the series."""
    padded = xp.concatenate([series.ravel(), series[0, :width]])
    return xp.lib.stride_tricks.sliding_window_view(padded, width)


def _check_axis(samples: Samples, axis: Axis, warns: bool) -> None:
    if len(samples.axes) != 1:
        raise UsageError(f"a window moves along one axis: give one, such as -1, not {axis!r}")
    shape = samples.data.values.shape
    if warns and axis is LAST and (samples.data.columns or 0 < samples.n < max(shape)):
        longest = 0 if samples.data.columns else shape.index(max(shape))
        warnings.warn(
            f"the window moves across the columns of these data, of shape {shape}: pass "
            f"axis={longest} to move it along each series, or axis=-1 to do without this warning",
            stacklevel=4,
        )
