"""Measuring the centre and the raw scale of samples."""

from typing import NamedTuple

from madgpu._arrays import Array, ArrayModule
from madgpu._estimators import Estimator
from madgpu._library import compiled
from madgpu._library.rounding import in_order_of, spread_ties, tie_tolerance, without_rounding
from madgpu._sorting.deviations import Origin
from madgpu._sorting.sorting import Rows


class Measured(NamedTuple):
    """The centre and the raw scale of each sample, as offsets from an origin."""

    n: int | Array
    origin: Origin
    centre: Array
    raw: Array
    step: Array | float | None = None  # that of rounded readings, whose ties were spread over it

    def sigma(
        self, xp: ArrayModule, estimator: Estimator, factor: Array | float, doubt: float = 0.0
    ) -> Array:
        """Multiply the raw scale by a factor, and correct it for any rounding.

        `doubt` is a further variance to take off, in squared steps.
        """
        sigma: Array = factor * self.raw
        if self.step is not None:
            added = estimator.rounding_variance(xp, self.centre, self.raw, self.step)
            sigma = sigma * without_rounding(xp, sigma, self.step, added + doubt)
        return sigma


def measure(rows: Rows, estimator: Estimator, step: float) -> Measured:
    """Measure samples. If they were rounded to a step, first spread their ties over it."""
    if not step:
        return Measured(rows.n, *(compiled.measure(rows, estimator) or estimator.measure(rows)))
    xp, ordered = rows.xp, rows.ordered()
    origin = Origin.at(xp, ordered, rows.n // 2)
    steps = origin.offset_of(xp.full((len(rows), 1), step))
    spread = spread_ties(xp, origin.offsets(xp, ordered), steps, tie_tolerance(ordered.dtype))

    spread_rows = Rows(xp, spread, True, lambda: in_order_of(xp, spread, rows.as_given()))
    inner, centre, raw = compiled.measure(spread_rows, estimator) or estimator.measure(spread_rows)
    return Measured(rows.n, origin, inner.value(centre), inner.length(raw), steps[:, 0])
