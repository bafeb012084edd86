"""Moving windows over series, a piece at a time, and the copy in which outliers are replaced."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from madgpu._library.data import NOT_A_TIME, Array, Data, beyond_float
from madgpu._library.deviations import Origin
from madgpu._library.slices import Box, Samples


def windows(samples: Samples, half: int) -> Iterator[tuple[Box, list[Array]]]:
    """Each piece, and `Samples.rows` for the window around each of its values."""
    xp, [axis], n, size = samples.data.xp, samples.axes, samples.n, 2 * half + 1
    step = max(1, samples.piece_values // size)

    def along(box: Box, start: int, stop: int) -> Box:
        return (*box[:axis], slice(start, stop), *box[axis + 1 :])

    for box in samples.boxes(n * size):
        for start in range(0, n, step):
            stop = min(start + step, n)
            low, high = max(start - half, 0), min(stop + half, n)
            values, absent, missing = samples.rows(along(box, low, high), high - low)
            ends = half - (start - low), half - (high - stop)
            if any(ends) and absent is None:
                absent = xp.zeros(values.shape, dtype=bool)
            parts = (values, False), (absent, True), (missing, False)
            rows = [None if p is None else _slid(xp, p, ends, filler, size) for p, filler in parts]
            yield along(box, start, stop), rows


def _slid(xp: Any, series: Array, ends: tuple[int, int], filler: bool, size: int) -> Array:
    if any(ends):
        before, after = (xp.full((len(series), end), filler, dtype=series.dtype) for end in ends)
        series = xp.concatenate([before, series, after], axis=1)
    return xp.lib.stride_tricks.sliding_window_view(series, size, axis=1).reshape(-1, size)


class Replaced:
    """A copy of the data. Floats keep their type, and others become float64 if that loses nothing.

    Larger integers keep their type too, and take the nearest whole median.
    """

    def __init__(self, data: Data) -> None:
        self._data, values = data, data.values
        self._whole = (
            values.dtype.kind in "iuO"
            and values.itemsize == 8
            and values.size
            and _exceeds_float(data)
        )
        dtype = values.dtype if self._whole or values.dtype.kind == "f" else np.dtype(float)
        self.values = values.astype(dtype.newbyteorder("="), order="C")

    def put(self, piece: Array, places: Array, origin: Origin, offsets: Array) -> None:
        """Write medians into a view of the copy, at these places in its flattened order."""
        xp = self._data.xp
        if not len(places):
            return
        if self._whole:
            # Half at a time, which fits in 64 bits with a sign. Unsigned sums wrap back.
            first = xp.rint(offsets / 2)
            halves = (
                each.astype(np.int64).astype(piece.dtype)
                for each in (first, xp.rint(offsets - first))
            )
            medians = sum(halves, origin.pivot[:, 0])
        else:
            medians = origin.value(offsets)
        piece[xp.unravel_index(places, piece.shape)] = medians

    def result(self) -> Array:
        data, values = self._data, self.values
        masks = [mask for mask in (data.absent, data.missing) if mask is not None and mask.any()]
        if values.dtype.kind in "iu" and data.tick is None:
            return np.ma.masked_array(values, np.any(masks, axis=0)) if masks else values
        for mask in masks:
            np.copyto(values, NOT_A_TIME if values.dtype.kind == "i" else np.nan, where=mask)
        if values.dtype.kind == "i":
            return values.view(data.tick)
        return data.answer(values if data.tick is None else values.astype(float, copy=False))


def _exceeds_float(data: Data) -> bool:
    values = data.values
    if values.dtype.kind == "O":
        return beyond_float(values)
    large = (values > 2**53) | (values < (-(2**53) if values.dtype.kind == "i" else 0))
    for gaps in data.absent, data.missing:
        large = large if gaps is None else large & ~gaps
    return bool(large.any())
