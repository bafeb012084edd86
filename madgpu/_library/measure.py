"""Measuring the centre and the raw scale of samples, and turning that scale into σ."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from madgpu._arrays import Array, ArrayModule
from madgpu._estimators import Estimator
from madgpu._estimators.deviations import Origin
from madgpu._estimators.sorting import Rows
from madgpu._library import compiled
from madgpu._library.rounding import in_order_of, spread_ties, tie_tolerance, without_rounding
from madgpu._library.sources import Source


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


class BySize:
    """Looks up a number for each sample size, such as a factor. Sizes below `least` get NaN."""

    def __init__(self, lookup: Callable[[list[int]], Iterable[float]], least: int) -> None:
        self._lookup, self._least = lookup, least
        self._known: dict[int, float] = {}

    def __call__(self, n: int | Array) -> Array | float:
        """Return the number for one size, or an array of numbers for an array of sizes."""
        if isinstance(n, int):
            return next(iter(self._lookup([n]))) if n >= self._least else math.nan
        least, most = int(n.min()), int(n.max())
        if least == most:
            return self(most)
        present = np.flatnonzero(np.bincount(n))
        table = np.empty(most + 1)
        table[present] = self._of(present.tolist())
        return table.take(n)

    def _of(self, sizes: list[int]) -> list[float]:
        if new := [n for n in sizes if n >= self._least and n not in self._known]:
            self._known.update(zip(new, self._lookup(new), strict=True))
        return [self._known.get(n, math.nan) for n in sizes]


class Scale:
    """Turns measured samples into estimates of σ, with the factor for each size."""

    def __init__(self, source: Source) -> None:
        self._estimator, self._factor = source.estimator, BySize(source.factors, 1)
        self._gives_sigma = source.gives_normal_sigma

    def __call__(self, xp: ArrayModule, measured: Measured) -> Array:
        factor = self._factor(measured.n)
        if measured.step is None or self._gives_sigma:
            return measured.origin.length(measured.sigma(xp, self._estimator, factor))
        # Rounding is taken off the σ that normal data with this raw scale would have.
        rough = BySize(lambda sizes: map(self._estimator.rough_factor, sizes), 1)(measured.n)
        return measured.origin.length(measured.sigma(xp, self._estimator, rough)) * (factor / rough)
