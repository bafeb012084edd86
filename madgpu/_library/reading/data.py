"""The caller's data once it has been read, and how the parts of a container are joined."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule, DType
from madgpu._errors import NotNumbersError, UsageError

NANOSECONDS = np.dtype("m8[ns]")
UNITS = {
    unit: int(np.ones((), f"m8[{unit}]").astype(NANOSECONDS).astype(np.int64))
    for unit in ("D", "h", "m", "s", "ms", "us", "ns")
}  # in nanoseconds
NOT_A_TIME = np.iinfo(np.int64).min
UNEVEN = "the rows differ in length: pad them with NaN, and pass nan_policy='omit'"
MIXED = "durations are mixed with plain numbers: pass each kind on its own"


@dataclass(slots=True)
class Data:
    """Real numbers and their gaps. The arrays may be views of the caller's: never write to them."""

    values: Array  # booleans, integers, floats, or Python's own numbers as objects
    masked: Array | None = None  # always omitted
    null: Array | None = None  # like NaN, for values that cannot hold it
    tick: DType | None = None  # what one of the values counts, if they are durations
    unit: object = None  # that of a quantity
    columns: int = 0  # those of a data frame
    xp: ArrayModule = NUMPY

    def answer(self, result: Array) -> Array:
        """Return a float result as it is, or as durations if the data were durations."""
        if self.tick is None:
            return result
        # Whole seconds would round a result away, so take the finest tick that can hold it.
        known = np.isfinite(result)
        for tick in *(np.dtype(f"m8[{unit}]") for unit in ("ns", "us", "ms", "s")), self.tick:
            ratio = _ratio(self.tick, tick)
            if ratio >= 1 and np.abs(result).max(where=known, initial=0) * ratio < 2**63:
                counts = np.rint(np.where(known, result, 0) * ratio).astype(np.int64)
                return np.where(known, counts, NOT_A_TIME).astype(tick)
        raise UsageError(f"the result is too long for {self.tick}: use a coarser unit")

    def spelled(self, amount: object, digits: int | None = None) -> str:
        """Write an amount, in the values' terms, as an argument that the caller can paste."""
        if digits:
            amount = float(f"{amount:.{digits}g}")
        text = str(amount).removesuffix(".0")
        if self.tick is None:
            return text
        nanoseconds = round(float(text) * _ratio(self.tick, NANOSECONDS))
        unit = next(unit for unit, size in UNITS.items() if nanoseconds % size == 0)
        return f"np.timedelta64({nanoseconds // UNITS[unit]}, {unit!r})"


def joined(parts: Sequence[Data], axis: int = 0) -> Data:
    """Stack the rows of a list, or the columns of a frame, with their masks and units."""
    if any(part.xp is not NUMPY for part in parts):
        raise UsageError("a list of CuPy arrays is not on a device: join them with cupy.stack")
    if len({part.values.shape for part in parts}) > 1:
        raise UsageError(UNEVEN)
    filled = [part for part in parts if not _is_blank(part)] or parts
    if any((part.tick is None) != (filled[0].tick is None) for part in filled):
        raise NotNumbersError(MIXED)
    for part in filled:
        if str(part.unit) != str(filled[0].unit):
            units = " and ".join(str(each.unit or "none") for each in (filled[0], part))
            raise UsageError(f"the data have different units ({units}): convert them all to one")
    tick = None
    if ticks := [part.tick for part in filled if part.tick is not None]:
        tick = np.result_type(*ticks)
        parts = [_counted_in(part, tick) for part in parts]

    arrays = [part.values for part in parts]
    if np.result_type(*{each.dtype for each in arrays}).kind == "f" and any(
        each.dtype.kind != "f" and not fits_float(each) for each in arrays
    ):
        arrays = [each.astype(object) for each in arrays]

    def mask(masks: list[Array | None]) -> Array | None:
        if all(each is None for each in masks):
            return None
        nothing = np.zeros(arrays[0].shape, bool)
        return np.stack([nothing if each is None else each for each in masks], axis)

    masked, null = mask([p.masked for p in parts]), mask([p.null for p in parts])
    return Data(np.stack(arrays, axis), masked, null, tick, filled[0].unit)


def beyond_float(values: Array) -> Array:
    """Return which values are so large that float64 skips integers there."""
    size = np.abs(values.astype(float))
    is_beyond: Array = (size >= 2**53) & (size < np.inf)
    return is_beyond


def fits_float(values: Array) -> bool:
    """Tell whether float64 holds every large value exactly."""
    return all(each == float(each) for each in values[beyond_float(values)].tolist())


def _is_blank(part: Data) -> bool:
    """Tell whether a part has nothing but gaps, and so has no unit to disagree with."""
    gaps = part.values != part.values
    for mask in part.masked, part.null:
        gaps = gaps if mask is None else gaps | mask
    return bool(np.all(gaps))


def _counted_in(part: Data, tick: DType) -> Data:
    if part.tick is None or part.tick == tick:
        return part
    counts = np.asarray(part.values.astype(object) * round(_ratio(part.tick, tick)), object)
    return replace(part, values=counts)


def _ratio(tick: DType, other: DType) -> float:
    return float(np.ones((), tick) / np.ones((), other))
