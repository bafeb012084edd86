"""Readings that were rounded to a step. docs/outliers.md explains the method."""

import math
from typing import Any

import numpy as np

from madgpu._arrays import Array, ArrayModule, DType
from madgpu._errors import MadgpuError, UsageError
from madgpu._library.reading.containers import is_instance
from madgpu._library.reading.data import Data
from madgpu._library.reading.inputs import read
from madgpu._sorting.sorting import sort, working_copy


def parse_step(resolution: object, data: Data) -> float:
    """Convert `resolution` to the units of the data's values. Return 0 if it is None."""
    if resolution is None:
        return 0.0
    step = amount(resolution, data, "the resolution")
    if not 0 < step < math.inf:
        raise UsageError(
            "the resolution must be the step to which the data were rounded, a positive number "
            f"such as 0.1, not {resolution!r}"
        )
    return step


def amount(given: object, data: Data, what: str) -> float:
    """Convert a number, duration or quantity to the data's units. Return NaN for anything else."""
    if hasattr(given, "to") and data.unit is not None:
        try:
            given = _as_a_difference_in(data.unit, given)
        except (TypeError, ValueError) as error:
            raise UsageError(f"{what} must be in {data.unit}, as the data are") from error
    try:
        given_data = read(given)
    except MadgpuError:
        return math.nan
    if given_data.values.ndim or given_data.values.dtype.kind == "b" or given_data.null:
        return math.nan
    if (given_data.tick is None) != (data.tick is None):
        kind = (
            "a plain number" if data.tick is None else "a duration, such as np.timedelta64(1, 's')"
        )
        raise UsageError(f"for these data {what} must be {kind}, not {given!r}")
    if given_data.unit is not None and data.unit is None:
        raise UsageError(f"{what} has a unit and the data have none: pass a plain number")
    ticks = 1 if data.tick is None else np.ones((), given_data.tick) / np.ones((), data.tick)
    return float(given_data.values.item() * ticks)


def _as_a_difference_in(unit: object, quantity: Any) -> object:
    """Convert a quantity. A step of 0.1 °C is one of 0.1 K, which pint would make 273.25 K."""
    if not is_instance(quantity, "pint", "Quantity"):
        return quantity.to(unit)
    make = type(quantity)
    difference = quantity - make(0, quantity.units)
    return difference.to((make(1, unit) - make(0, unit)).units)


def tie_tolerance(dtype: DType) -> float:
    """Return the share of a step by which equal readings may differ, as 0.3 and 0.4 - 0.1 do."""
    return 2.0**-10 if dtype.kind == "f" and dtype.itemsize < 8 else 2.0**-30


def spread_ties(xp: ArrayModule, rows: Array, step: Array, tolerance: float) -> Array:
    """Move the j-th of m tied values by j / (m + 1) - 1/2 of a step. Rows are and stay sorted."""
    opens_a_run = xp.ones(rows.shape, dtype=bool)
    opens_a_run[:, 1:] = ~(rows[:, 1:] - rows[:, :-1] <= tolerance * step)
    starts = xp.flatnonzero(opens_a_run)
    lengths = xp.diff(starts, append=rows.size)
    run = xp.cumsum(opens_a_run) - 1
    j = xp.arange(1, rows.size + 1) - starts[run]
    shifts = (j / (lengths[run] + 1) - 0.5).reshape(rows.shape)
    spread = working_copy(xp, rows + step * shifts)
    have_crossed = (spread[:, 1:] < spread[:, :-1]).any()  # as values off the grid may
    return sort(xp, spread) if have_crossed else spread


def in_order_of(xp: ArrayModule, spread: Array, given: Array) -> Array:
    """Put sorted, spread values back in the places that their readings have in `given`.

    Tied readings take their values in a fixed shuffled order. In the order of their places,
    neighbours would get nearly equal values, which would mislead a function of the order.
    """
    shuffled = xp.asarray(np.random.default_rng(given.shape[1]).permutation(given.shape[1]))
    places = shuffled[given[:, shuffled].argsort(axis=1, kind="stable")]
    return xp.take_along_axis(spread, places.argsort(axis=1), axis=1)


def without_rounding(
    xp: ArrayModule, sigma: Array, step: Array | float, variance: Array | float
) -> Array:
    """Return the factor that takes a variance, in squared steps, off an estimate of σ."""
    return xp.sqrt(xp.fmax(1 - variance * (step / sigma) ** 2, 0))
