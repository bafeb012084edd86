"""Moving windows over series, a piece at a time."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from madgpu._arrays import NUMPY, Array, Index
from madgpu._errors import UsageError, warn
from madgpu._estimators import SM, Estimator
from madgpu._library.measure import Measured, measure
from madgpu._library.signatures import Axis
from madgpu._library.slices import ALL, Box, Gappy, Samples, find_gaps
from madgpu._library.windows.compiled_windows import Moved, as_doubles, can_move, move, slide
from madgpu._library.windows.spans import Span, parse_span
from madgpu._sorting.deviations import Origin
from madgpu._sorting.sorting import Rows


class _Default(int):
    """An axis that the caller did not choose."""


LAST = _Default(-1)
FEWEST_SORTED = 200  # windows, that repay sorting them side by side


class Group(NamedTuple):
    """Some windows of a piece, and what was measured in them."""

    windows: Index
    measured: Measured
    lower: Array  # the two middle values
    upper: Array


class Windows:
    """The moving windows of one call."""

    def __init__(
        self, samples: Samples, x: object, window: object, times: object, axis: Axis, fewest: int
    ) -> None:
        self.samples = samples
        _check_axis(samples, axis, warns=times is None)
        self.span = parse_span(window, times, x, samples.axes[0], samples.n, fewest)

    def for_each(self, work: Callable[["Piece"], None]) -> None:
        self.samples.for_each(lambda cut: work(Piece(self.samples, self.span, *cut)), self._cuts())

    def sizes(self) -> set[int]:
        pieces = (Piece(self.samples, self.span, *cut) for cut in self._cuts())
        with self.samples.working():
            return {n for piece in pieces for n in set(piece.sizes.ravel().tolist()) if n > 1}

    def _cuts(self) -> Iterator[tuple[Box, int, int]]:
        """Yield the series of each piece, its first place and the place after its last."""
        samples, span = self.samples, self.span
        for box in samples.boxes(4 * span.n):
            first = 0
            while first < span.n:
                # Long enough to repay filling its first window.
                start, stop = span.extent(first, first + 1)
                least, most = samples.piece_values // 4 + 1, 2 * samples.piece_values
                places = min(max(4 * (stop - start), least), most)
                yield box, first, min(first + places, span.n)
                first += places


class Piece:
    """The windows of places [first, end) in some series, numbered series by series."""

    def __init__(self, samples: Samples, span: Span, box: Box, first: int, end: int) -> None:
        def along(start: int, stop: int) -> Box:
            return tuple(slice(start, stop) if k in samples.axes else s for k, s in enumerate(box))

        low, high = span.extent(first, end)
        self._samples, self._xp, self._span = samples, samples.data.xp, span
        self._places, self._low = range(first, end), low
        self._rows = samples.rows(along(low, high), high - low)
        self._gaps, self._spoiling = find_gaps(self._xp, self._rows, samples.nan_policy)
        self.box = along(first, end)
        self.count = len(self._rows.values) * (end - first)
        own = slice(first - low, end - low)
        self.values = self._rows.values[:, own].reshape(-1, 1)
        self.gaps = None if self._gaps is None else self._gaps[:, own].reshape(-1, 1)
        self.present = self.count - int(
            0 if self.gaps is None else self._xp.count_nonzero(self.gaps)
        )

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        """Where each window starts and stops, within the piece's rows."""
        starts, stops = self._span.bounds(self._places.start, self._places.stop)
        return self._xp.asarray(starts - self._low), self._xp.asarray(stops - self._low)

    @cached_property
    def _lengths(self) -> tuple[int, int]:
        """The greatest length of a window, and about the mean one."""
        span, places = self._span, self._places
        if (
            span.times is None
            and span.before <= places.start
            and places.stop + span.after <= span.n
        ):
            return (int(span.before + span.after + 1),) * 2
        starts, stops = self._bounds
        lengths = stops - starts
        return int(lengths.max()), -(-int(lengths.sum()) // len(lengths))

    @property
    def widest(self) -> int:
        return self._lengths[0]

    @cached_property
    def sizes(self) -> Array:
        """The number of values in each window, by series. It is 0 where a NaN propagates."""
        sizes = self._sizes_without_gaps()
        return sizes if self._spoiling is None else sizes * (self._within(self._spoiling) == 0)

    def leaves_out(self, fewest: int) -> bool:
        """Tell whether a NaN spoils any window that has at least `fewest` other values."""
        return self._spoiling is not None and bool(
            ((self.sizes == 0) & (self._sizes_without_gaps() >= fewest)).any()
        )

    def measured(self, estimator: Estimator, step: float) -> Iterator[Group]:
        """Measure every window: in native code if possible, or else size by size."""
        if self._xp is NUMPY and can_move(estimator, self._rows.values):
            group, rest = self._compiled(estimator, step)
            if len(rest) < self.count:
                yield group
        else:
            rest = self._xp.arange(self.count)
        for index, rows in self._groups(rest):
            ordered = rows.ordered()
            middles = ordered[:, (rows.n - 1) // 2], ordered[:, rows.n // 2]
            yield Group(index, measure(rows, estimator, step), *middles)

    def stretches(self) -> tuple[Rows, float]:
        """Cut the values, without their gaps, into rows that are as long as a typical window.

        Return the number of those rows in a series, too.
        """
        values = self.values[:, 0] if self.gaps is None else self.values[~self.gaps]
        n = max(1, min(self._lengths[1], len(values)))
        rows = Rows(self._xp, values[: len(values) // n * n].reshape(-1, n))
        return rows, len(values) / n / len(self._rows.values)

    def _sizes_without_gaps(self) -> Array:
        starts, stops = self._bounds
        lengths = stops - starts
        return lengths[None] if self._gaps is None else lengths - self._within(self._gaps)

    def _within(self, marks: Array) -> Array:
        """Count the marked places in each window."""
        totals = self._xp.zeros((len(marks), marks.shape[1] + 1), dtype=np.int64)
        totals[:, 1:] = self._xp.cumsum(marks, axis=1)
        starts, stops = self._bounds
        return totals.take(stops, axis=1) - totals.take(starts, axis=1)

    def _compiled(self, estimator: Estimator, step: float) -> tuple[Group, Array]:
        """Return the windows that native code can measure, and the indices of the others."""
        series = self._rows.values
        doubles = as_doubles(series, self._gaps)
        moved, span = None, self._span
        if estimator == SM and not step and span.times is None and self.count >= FEWEST_SORTED:
            lacking = span.before - (self._places.start - self._low)  # at the series' start
            moved = slide(
                series, doubles, int(lacking), int(span.before + span.after + 1), len(self._places)
            )
        moved = moved or move(estimator, series, doubles, self._bounds, step)
        if doubles.left_out is None:
            return self._group(moved, ALL, step), np.zeros(0, np.intp)
        is_whole = self._within(doubles.left_out).ravel() == 0
        return self._group(moved, np.flatnonzero(is_whole), step), np.flatnonzero(~is_whole)

    def _group(self, moved: Moved, index: Index, step: float) -> Group:
        lower, upper, centre, raw, sizes = (each[index] for each in moved)
        if self._spoiling is not None:
            sizes = self.sizes.ravel()[index]
            centre[sizes == 0] = raw[sizes == 0] = np.nan
        cannot_overflow = upper.dtype.kind != "f" or not np.isinf(self._rows.values).any()
        pivot = upper if cannot_overflow else np.where(np.isinf(upper), 0, upper)
        measured = Measured(
            sizes, Origin(pivot[:, None], None, cannot_overflow), centre, raw, step or None
        )
        return Group(index, measured, lower, upper)

    def _groups(self, windows: Array) -> Iterator[tuple[Array, Rows]]:
        """Copy windows into rows, a few at a time. Yield them by size, with their indices."""
        if not len(windows):
            return
        sliding = self._rows.each(self._sliding)
        at_once = max(1, self._samples.piece_values // self.widest)
        for first in range(0, len(windows), at_once):
            index = windows[first : first + at_once]
            for group, rows in self._samples.groups(self._copied(sliding, index)):
                yield index[group], rows

    def _sliding(self, series: Array) -> Array:
        """Join the series end to end, and return a view of `widest` values from each place on."""
        padded = self._xp.concatenate([series.ravel(), series[0, : self.widest]])
        return sliding_window_view(padded, self.widest)

    def _copied(self, sliding: Gappy, index: Array) -> Gappy:
        """Copy some windows into rows of one length. What lies past a window's end is masked."""
        series, place = self._xp.divmod(index, len(self._places))
        starts, stops = (each[place] for each in self._bounds)
        firsts, lengths = series * self._rows.values.shape[1] + starts, stops - starts
        rows = sliding.each(lambda part: part[firsts])
        if lengths.min() == self.widest:
            return rows
        beyond = self._xp.arange(self.widest) >= lengths[:, None]
        return rows._replace(masked=beyond if rows.masked is None else rows.masked | beyond)


def _check_axis(samples: Samples, axis: Axis, warns: bool) -> None:
    if len(samples.axes) != 1:
        raise UsageError(f"a window moves along one axis: give one, such as -1, not {axis!r}")
    shape = samples.data.values.shape
    if warns and axis is LAST and (samples.data.columns or 0 < samples.n < max(shape)):
        longest = 0 if samples.data.columns else shape.index(max(shape))
        warn(
            f"the window moves across the columns of these data, of shape {shape}: pass "
            f"axis={longest} to move it along each series, or axis=-1 to do without this warning"
        )
