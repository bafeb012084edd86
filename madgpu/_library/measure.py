"""The centre and the raw scale of sorted samples, where the library's functions start."""

from typing import Any, NamedTuple

from madgpu._library.data import Array
from madgpu._library.rounding import spread_ties, tie_tolerance, without_rounding
from madgpu._theory.estimators import Estimator
from madgpu._theory.estimators.deviations import Origin


class Measured(NamedTuple):
    """One of each for each sample, as offsets from the origin."""

    ordered: Array
    origin: Origin
    centre: Array
    raw: Array
    step: Array = None  # that of rounded readings, whose ties were spread over it
    added: Array = None  # what that did to an estimate of σ², in squared steps

    def sigma(self, xp: Any, factor: float, doubt: float = 0.0) -> Array:
        """The raw scale times a factor, less the rounding, and less `doubt` more squared steps."""
        found = factor * self.raw
        if self.step is not None:
            found = found * without_rounding(xp, found, self.step, self.added + doubt)
        return found


def measure(xp: Any, rows: Array, estimator: Estimator, step: float) -> Measured:
    ordered = xp.sort(rows, axis=1) if estimator.is_users else rows
    if not step:
        return Measured(ordered, *estimator.measure(xp, rows))
    origin = Origin.at(xp, ordered, rows.shape[1] // 2)
    steps = origin.offset_of(xp.full((len(rows), 1), step))
    spread = spread_ties(xp, origin.offsets(xp, ordered), steps, tie_tolerance(rows.dtype))
    if estimator.is_users:
        spread = xp.take_along_axis(spread, rows.argsort(axis=1).argsort(axis=1), axis=1)
    inner, centre, raw = estimator.measure(xp, spread)
    centre, raw = inner.value(centre), inner.length(raw)
    added = estimator.rounding_variance(xp, centre, raw, steps[:, 0])
    return Measured(ordered, origin, centre, raw, steps[:, 0], added)
