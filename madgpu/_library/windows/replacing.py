"""The copy of the data in which the Hampel filter replaces outliers."""

from fractions import Fraction

import numpy as np

from madgpu._arrays import Array, ArrayModule
from madgpu._library.reading.data import NOT_A_TIME, Data, beyond_float, fits_float
from madgpu._library.slices import Box, Samples


class Middles:
    """The two middle values of each outlier's window, until all outliers are known."""

    def __init__(self, samples: Samples) -> None:
        self._samples, xp = samples, samples.data.xp
        nothing = xp.zeros(0, dtype=samples.data.values.dtype.newbyteorder("="))
        self._parts = [(xp.zeros(0, dtype=np.int64), nothing, nothing)]

    def add(self, box: Box, places: Array, lower: Array, upper: Array) -> None:
        """Keep the middle values of some outliers. `places` index the flattened, arranged piece."""
        if len(places):
            self._parts.append((self._samples.flat_places(box, places), lower, upper))

    def put_in_a_copy(self) -> Array:
        data = self._samples.data
        return _replaced(data, *map(data.xp.concatenate, zip(*self._parts, strict=True)))


def _replaced(data: Data, places: Array, lower: Array, upper: Array) -> Array:
    """Copy the data, and put the midpoint of `lower` and `upper` at each flat index in `places`.

    Floats keep their type, and others become float64 if that loses nothing. Larger integers keep
    their type too, and take the nearest whole midpoint.
    """
    values = data.values.astype(data.values.dtype.newbyteorder("="), order="C")
    values.reshape(-1)[places] = lower
    gaps = [mask for mask in (data.masked, data.null) if mask is not None and mask.any()]
    if values.dtype.kind == "O":
        values = _with_exact_midpoints(values, places, lower, upper)
    elif _has_large_integers(values, gaps):
        # Halved one by one, because their sum and their difference can both wrap.
        values.reshape(-1)[places] = (lower >> 1) + (upper >> 1) + ((lower | upper) & 1)
    else:
        values = values if values.dtype.kind == "f" else values.astype(float)
        values.reshape(-1)[places] = _midpoint(data.xp, lower, upper)
    return _with_gaps(data, values, gaps)


def _midpoint(xp: ArrayModule, lower: Array, upper: Array) -> Array:
    wide = np.promote_types(lower.dtype, float)
    total = lower.astype(wide) + upper
    return xp.where(xp.isfinite(total), total / 2, lower.astype(wide) / 2 + upper / 2)


def _has_large_integers(values: Array, gaps: list[Array]) -> bool:
    if values.dtype.kind not in "iu" or values.itemsize < 8:
        return False
    large = (values > 2**53) | (values < (-(2**53) if values.dtype.kind == "i" else 0))
    for mask in gaps:
        large = large & ~mask
    return bool(large.any())


def _with_exact_midpoints(values: Array, places: Array, lower: Array, upper: Array) -> Array:
    """Put midpoints in an array of objects, as integers where a float would lose digits."""
    exact = beyond_float(lower) & np.array([type(each) is not float for each in lower], bool)
    values.reshape(-1)[places] = [
        round((Fraction(low) + Fraction(high)) / 2) if whole else float(low / 2 + high / 2)
        for low, high, whole in zip(lower, upper, exact, strict=True)
    ]
    return values.astype(float) if fits_float(values) else values


def _with_gaps(data: Data, values: Array, gaps: list[Array]) -> Array:
    if values.dtype.kind in "iu" and data.tick is None:
        return np.ma.masked_array(values, np.any(gaps, axis=0)) if gaps else values
    for mask in gaps:
        np.copyto(values, NOT_A_TIME if values.dtype.kind == "i" else np.nan, where=mask)
    if values.dtype.kind == "i" and data.tick is not None:
        return values.view(data.tick)
    return data.answer(values if data.tick is None else values.astype(float, copy=False))
