"""`combine`: the clipped mean of a stack of frames, with its error."""

import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from madgpu._arrays import NUMPY, Array
from madgpu._errors import UsageError, warn
from madgpu._library.constants.by_size import BySize
from madgpu._library.judging import RATE
from madgpu._library.signatures import Amount, Axis, Combined, NanPolicy
from madgpu._library.slices import Box, Samples
from madgpu._library.stacks import checks
from madgpu._library.stacks.maps import pixel_map
from madgpu._library.stacks.pixels import Levels, clipped, levels_of
from madgpu._library.stacks.pooling import NoiseCurve, pooled
from madgpu._library.stacks.representatives import representatives
from madgpu._library.workers import parse_workers
from madgpu._public import public
from madgpu._tables.levels import parse_rate
from madgpu._theory.clipping import corrections, eased, known_cutoff


@public
def combine(
    x: ArrayLike,
    *,
    axis: Axis = 0,
    noise: Amount | None = None,
    resolution: Amount | None = None,
    rate: float = RATE,
    nan_policy: NanPolicy = "propagate",
    workers: int = 1,
) -> Combined:
    """Average a stack of frames without its outliers, and give the error of each mean.

    Each value is judged against the noise, which is known or else pooled over the pixels of the
    same brightness. That catches outliers in as few as three frames. The noise must be normal.

    Parameters
    ----------
    $x
    axis : int or tuple of int, optional
        The axis along which the frames are stacked.
    noise : float, array, duration or quantity, optional
        The σ of one value before any rounding: one number, or an array in a frame's shape. By
        default it is found from the stack, which then needs at least 200 pixels.
    resolution : float, array, duration or quantity, optional
        The step to which the values were rounded: one number, or an array in a frame's shape.
    rate : float, optional
        The probability that a clean value is rejected.
    $nan_policy
    $workers

    Returns
    -------
    Combined
        The named tuple ``(mean, error, count, outliers)``. The first three have a frame's shape,
        and `count` says how many values were averaged. `outliers` has the shape of `x`. If every
        value of a pixel is rejected, its mean is their median, and its error their raw MAD.

    See Also
    --------
    outliers : Judge each sample by its own scale.

    Examples
    --------
    >>> import madgpu
    >>> mean, error, count, outliers = madgpu.combine([2.1, 2.3, 3.5, 2.2], noise=0.1)
    >>> print(f"{mean:.2f} ± {error:.2f} from {count} values")
    2.20 ± 0.06 from 3 values
    """
    samples = Samples(x, axis, nan_policy, parse_workers(workers))
    if not samples.axes:
        raise UsageError("there is nothing to combine: give the frames' axis, such as axis=0")
    with samples.working():
        return _Stack(samples, noise, resolution, parse_rate(rate, "value").p).combined()


class _Stack:
    """One call's passes over the frames. A map has the data's axes, but one frame only."""

    def __init__(self, samples: Samples, noise: object, resolution: object, rate: float) -> None:
        self._samples, self._data, self._xp = samples, samples.data, samples.data.xp
        shape, self._rate = self._data.values.shape, rate
        self._frame = tuple(shape[k] for k in sorted(samples.kept))
        self._map_shape = tuple(1 if k in samples.axes else size for k, size in enumerate(shape))
        self._noise = None if noise is None else self._map(noise, "noise")
        self._step = None if resolution is None else self._map(resolution, "resolution")
        self._curve: NoiseCurve | None = None

    def combined(self) -> Combined:
        levels = self._levels()
        some = representatives(self._samples, levels)
        step = np.zeros(len(some.values)) if self._step is None else some.of(self._step)
        if self._noise is None:
            checks.refuse_extremes(some.levels.mad)
            self._curve = pooled(some, step)
            sigma = np.sqrt(self._curve.at(NUMPY, some.levels.median))
        else:
            sigma = np.hypot(some.of(self._noise), step / math.sqrt(12))
            checks.refuse_extremes(sigma)

        if fault := checks.first_fault(self._data, some, step, sigma):
            warn(fault)
        if not some.has_common_ties:
            checks.warn_of_stuck_pixels(self._data, levels)
        judged = int(levels.size.sum())
        mean, error, count, outliers = self._clip(levels)
        if not fault:
            checks.warn_of_flags(judged - int(count.sum()), judged, self._rate)
        mean, error = (self._data.answer(each.reshape(self._frame))[()] for each in (mean, error))
        return Combined(mean, error, count.reshape(self._frame)[()], outliers)

    def _map(self, given: object, name: str) -> Array:
        whole = pixel_map(given, name, self._data, self._frame)
        return self._xp.expand_dims(whole, tuple(sorted(self._samples.axes)))

    def _within(self, whole: Array, box: Box) -> Array:
        """Return a map's entries for the pixels of one piece."""
        return self._samples.arranged(whole, box).reshape(-1)

    def _put(self, box: Box, wholes: Iterable[Array], parts: Iterable[Array]) -> None:
        for whole, part in zip(wholes, parts, strict=True):
            self._samples.put(whole, box, part)

    def _for_each_piece(self, work: Callable[[Box], None]) -> None:
        if self._data.values.size:
            self._samples.for_each(work, self._samples.boxes(self._samples.n))

    def _levels(self) -> Levels:
        xp, samples, shape = self._xp, self._samples, self._map_shape
        maps = Levels(xp.full(shape, np.nan), xp.full(shape, np.nan), xp.zeros(shape, np.int64))
        self._for_each_piece(
            lambda box: self._put(box, maps, levels_of(xp, samples.rows(box), samples.nan_policy))
        )
        return maps

    def _clip(self, levels: Levels) -> tuple[Array, Array, Array, Array]:
        """Return the means, errors, counts and outliers. The first three overwrite the levels."""
        xp, rate = self._xp, self._rate
        outliers = xp.zeros(self._data.values.shape, dtype=bool)
        cutoff = BySize(lambda sizes: [known_cutoff(n, rate) for n in sizes], 3)
        inflation = BySize(lambda sizes: [corrections(n, rate).error for n in sizes], 1)

        def clip(box: Box) -> None:
            median, mad, size = (self._within(each, box) for each in levels)
            step = 0.0 if self._step is None else self._within(self._step, box)
            sigma = xp.sqrt(self._variance(box, median, step))
            k = cutoff(size)
            kept = clipped(xp, self._samples.rows(box), median, k * sigma + step / 2)
            mean = median + kept.sums / xp.maximum(kept.counts, 1)
            error = eased(xp, inflation(size), k, step, sigma) * sigma / xp.sqrt(kept.counts)
            error = xp.where(kept.counts > 0, error, mad)
            self._put(box, (*levels, outliers), (mean, error, kept.counts, kept.outliers))

        self._for_each_piece(clip)
        return *levels, outliers

    def _variance(self, box: Box, median: Array, step: Array | float) -> Array:
        """Return the variance of one value, with that of its rounding, at each pixel of a piece."""
        if self._curve:  # which has measured the rounding's too
            return self._xp.maximum(self._curve.at(self._xp, median), step**2 / 12)
        assert self._noise is not None
        return self._xp.add(self._within(self._noise, box) ** 2, step**2 / 12)
