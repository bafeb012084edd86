"""Reading `noise` and `resolution`, each of which is one amount or one for each pixel."""

import math
from contextlib import suppress

import numpy as np

from madgpu._arrays import Array, to_numpy
from madgpu._errors import MadgpuError, UsageError
from madgpu._library.reading.data import Data
from madgpu._library.reading.inputs import read
from madgpu._library.rounding import amount


def pixel_map(given: object, name: str, data: Data, frame: tuple[int, ...]) -> Array:
    """Return an amount for each pixel of a frame, in the data's units and on their device."""
    own, unit = None, 1.0
    with suppress(MadgpuError):
        own = read(given)
    if own is None or not own.values.ndim:
        values = np.array(amount(given, data, f"the {name}"))
    else:
        if own.values.shape != frame:
            raise UsageError(
                f"the {name} must be one number, or an array in a frame's shape {frame}, not in "
                f"the shape {own.values.shape}"
            )
        if own.tick is not None:
            unit = amount(np.ones((), own.tick)[()], data, f"the {name}")
        elif own.unit is not None and hasattr(given, "to"):
            unit = amount(1.0 * own.unit, data, f"the {name}")  # type: ignore[operator]
        has_gaps = any(mask is not None and mask.any() for mask in (own.masked, own.null))
        is_wrong = has_gaps or own.values.dtype.kind == "b"
        values = np.array(math.nan) if is_wrong else to_numpy(own.values).astype(float) * unit
    if not (np.isfinite(values) & (values >= 0)).all():
        found = "at every pixel" if own is not None and own.values.ndim else f"not {given!r}"
        raise UsageError(f"the {name} must be a finite number from 0 up, such as 0.1, {found}")
    return data.xp.broadcast_to(data.xp.asarray(values), frame)
