"""Applying to each measured sample the constant of its own size."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from madgpu._arrays import Array, ArrayModule, module_of
from madgpu._library.constants.base import Source
from madgpu._library.measure import Measured
from madgpu._library.workers import ask


class BySize:
    """Looks up a number for each sample size, such as a factor. Sizes below `least` get NaN."""

    def __init__(self, lookup: Callable[[list[int]], list[float]], least: int) -> None:
        self._lookup, self._least = lookup, least
        self._known: dict[int, float] = {}

    def __call__(self, n: int | Array, seen: list[int] | None = None) -> Array | float:
        """Return the number for one size, or an array of numbers for an array of sizes.

        `seen` lists the different sizes in such an array, in order, if the caller knows them.
        """
        if isinstance(n, int):
            if n >= self._least and n not in self._known:
                [self._known[n]] = ask(partial(self._lookup, [n]))
            return self._known.get(n, math.nan)
        if seen is None:
            least, most = int(n.min()), int(n.max())
            seen = [most] if least == most else np.flatnonzero(np.bincount(n)).tolist()
        if len(seen) == 1:
            return self(seen[0])
        table = np.empty(seen[-1] + 1)
        table[seen] = self._of(seen)
        return module_of(n).asarray(table).take(n)

    def _of(self, sizes: list[int]) -> list[float]:
        if self._unknown(sizes):
            ask(lambda: self._look_up(sizes))
        return [self._known.get(n, math.nan) for n in sizes]

    def _unknown(self, sizes: list[int]) -> list[int]:
        return [n for n in sizes if n >= self._least and n not in self._known]

    def _look_up(self, sizes: list[int]) -> None:
        if new := self._unknown(sizes):  # an earlier piece may have asked for some meanwhile
            self._known.update(zip(new, self._lookup(new), strict=True))


class Scale:
    """Turns measured samples into estimates of σ, with the factor for each size."""

    def __init__(self, source: Source) -> None:
        self._estimator, self._factor = source.estimator, BySize(source.factors, 1)
        self._gives_sigma = source.gives_normal_sigma

    def __call__(self, xp: ArrayModule, measured: Measured) -> Array:
        factor = self._factor(measured.n, measured.sizes_seen)
        if measured.step is None or self._gives_sigma:
            return measured.origin.length(measured.sigma(xp, self._estimator, factor))
        # Rounding is taken off the σ that normal data with this raw scale would have.
        rough = BySize(lambda sizes: list(map(self._estimator.rough_factor, sizes)), 1)(measured.n)
        return measured.origin.length(measured.sigma(xp, self._estimator, rough)) * (factor / rough)
