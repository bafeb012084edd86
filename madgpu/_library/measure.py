"""The centre and the raw scale of samples, where the library's functions start."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from madgpu._arrays import Array, is_number
from madgpu._estimators import SM, Estimator
from madgpu._estimators.deviations import Origin
from madgpu._estimators.sorting import Rows
from madgpu._library import compiled
from madgpu._library.rounding import spread_ties, tie_tolerance, without_rounding
from madgpu._tables.factors import Factors, scheme


class Measured(NamedTuple):
    """One of each for each sample, as offsets from the origin."""

    n: int | Array
    origin: Origin
    centre: Array
    raw: Array
    step: Array = None  # that of rounded readings, whose ties were spread over it

    def sigma(self, xp: Any, estimator: Estimator, factor: Array, doubt: float = 0.0) -> Array:
        """The raw scale times a factor, less the rounding, and less `doubt` more squared steps."""
        found = factor * self.raw
        if self.step is not None:
            added = estimator.rounding_variance(xp, self.centre, self.raw, self.step)
            found = found * without_rounding(xp, found, self.step, added + doubt)
        return found


def measure(rows: Rows, estimator: Estimator, step: float) -> Measured:
    if not step:
        selected = compiled.select(rows) if estimator == SM else None
        return Measured(rows.n, *(selected or estimator.measure(rows)))
    xp, ordered = rows.xp, rows.ordered()
    origin = Origin.at(xp, ordered, rows.n // 2)
    steps = origin.offset_of(xp.full((len(rows), 1), step))
    spread = spread_ties(xp, origin.offsets(xp, ordered), steps, tie_tolerance(ordered.dtype))

    def unsorted() -> Array:
        return xp.take_along_axis(spread, rows.as_given().argsort(axis=1).argsort(axis=1), axis=1)

    inner, centre, raw = estimator.measure(Rows(xp, spread, True, unsorted))
    return Measured(rows.n, origin, inner.value(centre), inner.length(raw), steps[:, 0])


class BySize:
    """Looks up a number for each size of sample, once. Sizes below `least` get NaN."""

    _table = np.zeros(0)  # by size, and 0 until it is asked for

    def __init__(self, lookup: Callable[[list[int]], Iterable[float]], least: int) -> None:
        self._lookup, self._least = lookup, least

    def __call__(self, n: int | Array) -> Array:
        if isinstance(n, int):
            return next(iter(self._lookup([n]))) if n >= self._least else math.nan
        least, most = int(n.min()), int(n.max())
        if least == most:
            return self(most)
        self._table = np.pad(self._table, (0, max(most + 1 - len(self._table), 0)))
        self._table[: self._least] = math.nan
        new = np.flatnonzero((np.bincount(n) > 0) & (self._table[: most + 1] == 0))
        self._table[new] = list(self._lookup(new.tolist()))
        return self._table.take(n)


class Scale:
    """An estimate of σ from what was measured."""

    def __init__(self, estimator: Estimator, factors: Factors) -> None:
        self._estimator, factor_at = estimator, scheme(factors, estimator)
        self._factor = BySize(lambda sizes: map(factor_at, sizes), 1)
        # A number need not give σ, from which the rounding is taken.
        self._gives_sigma = not is_number(factors) or estimator.is_users

    def __call__(self, xp: Any, found: Measured) -> Array:
        factor, limit = self._factor(found.n), self._estimator.limit
        if found.step is None or self._gives_sigma:
            return found.origin.length(found.sigma(xp, self._estimator, factor))
        return found.origin.length(found.sigma(xp, self._estimator, limit)) * (factor / limit)
