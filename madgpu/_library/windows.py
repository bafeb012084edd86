"""Moving windows over series, a piece at a time."""

from collections.abc import Iterator
from typing import Any

from madgpu._library.data import Array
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
