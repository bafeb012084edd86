"""Reading `noise` and `resolution`, each of which is one amount or one for each pixel."""

import math
import reprlib
from contextlib import suppress

import numpy as np

from madgpu._arrays import Array, Floats, to_numpy
from madgpu._errors import MadgpuError, UsageError
from madgpu._library.reading.data import Data
from madgpu._library.reading.inputs import read
from madgpu._library.rounding import amount


def pixel_map(given: object, name: str, data: Data, frame: tuple[int, ...]) -> Array:
    """Return an amount for each pixel of a frame, in the data's units and on their device."""
    own, what = None, f"the {name}"
    with suppress(MadgpuError):
        own = read(given)
    if own is not None and own.values.ndim:
        return data.xp.asarray(_for_each_pixel(own, what, data, frame))
    if not 0 <= (value := amount(given, data, what)) < math.inf:
        raise UsageError(
            f"{what} must be a finite number from 0 up, such as 0.1, or an array of them, not "
            f"{reprlib.repr(given)}"
        )
    return data.xp.broadcast_to(data.xp.asarray(value), frame)


def _for_each_pixel(own: Data, what: str, data: Data, frame: tuple[int, ...]) -> Floats:
    if own.values.shape != frame:
        raise UsageError(
            f"{what} must be one number, or an array in a frame's shape {frame}, not in the shape "
            f"{own.values.shape}"
        )
    values: Floats = to_numpy(own.values).astype(float) * _one_unit(own, what, data)
    is_wrong = ~(np.isfinite(values) & (values >= 0)) | (own.values.dtype.kind == "b")
    for gaps in own.masked, own.null:
        is_wrong |= False if gaps is None else to_numpy(gaps)
    if is_wrong.any():
        raise UsageError(
            f"{what} must be a finite number from 0 up at every pixel, and is not at "
            f"{np.argwhere(is_wrong)[0].tolist()}: if such pixels are bad, mask them in the "
            "frames, and put 0 there in this array"
        )
    return values


def _one_unit(own: Data, what: str, data: Data) -> float:
    """Return what a map's 1 is in the data's units."""
    if own.tick is not None:
        return amount(np.ones((), own.tick)[()], data, what)
    if own.unit is None or str(own.unit) == str(data.unit):
        return 1.0
    if isinstance(own.unit, str):  # only a label, as in xarray
        if data.unit is None:
            return 1.0
        raise UsageError(f"{what} must be in {data.unit}, as the data are")
    return amount(1 * own.unit, data, what)  # type: ignore[operator]
