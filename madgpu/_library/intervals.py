"""The ends of an interval for σ, and what rounding does to them."""

import math

import numpy as np

from madgpu._arrays import Array, ArrayModule
from madgpu._errors import warn
from madgpu._estimators import Estimator
from madgpu._estimators.sorting import Rows
from madgpu._library.doubts import Doubts
from madgpu._library.measure import Measured, measure
from madgpu._tables.tails import Tails, quantiles
from madgpu._theory.histograms import SCALE

COARSEST = 1.4  # the step, in estimated σ, up to which an estimator's `rounding_doubt` holds


class Ends:
    """A statistic for `Samples.reduce`, which remembers what the caller must be told."""

    def __init__(self, estimator: Estimator, factors: Tails, tail: float) -> None:
        self._estimator, self.step = estimator, 0.0
        self.levels = [(SCALE, 1 - tail), (SCALE, tail)]
        self._quantiles = [quantiles(factors, estimator, *level) for level in self.levels]
        self.doubts = Doubts("the confidence")
        self._coarse_less_fine, self._surely_coarse = 0, False

    def __call__(self, rows: Rows) -> Array:
        xp, n = rows.xp, rows.n
        if n < 2:
            return xp.full((2, len(rows)), np.nan)
        found = measure(rows, self._estimator, self.step)
        factors = [1 / quantile([n])[0] for quantile in self._quantiles]
        if self.step:
            ends = self._of_rounded(xp, found, n, *factors)
        else:
            ends = [found.sigma(xp, self._estimator, factor) for factor in factors]
            self.doubts.count_ties(rows)
            self.doubts.count_zero_scales(xp, found.raw, n)
        return xp.stack([found.origin.length(end) for end in ends])

    def _of_rounded(
        self, xp: ArrayModule, found: Measured, n: int, low: float, high: float
    ) -> list[Array]:
        """Where the steps hide σ, all that is known is that it is not much more than one."""
        doubt = self._estimator.rounding_doubt
        lowest = found.sigma(xp, self._estimator, low, doubt)
        highest = found.sigma(xp, self._estimator, high, -doubt)
        middle = found.sigma(xp, self._estimator, math.sqrt(low * high))
        assert found.step is not None
        coarse = found.step > COARSEST * middle
        self._coarse_less_fine += 2 * int(xp.count_nonzero(coarse)) - len(coarse)
        beyond_chance = found.step > COARSEST * middle * (1 + 6 / math.sqrt(n))
        self._surely_coarse |= n >= 50 and bool(beyond_chance.any())
        return [
            xp.where(coarse, 0, lowest),
            xp.where(coarse, xp.maximum(highest, found.step), highest),
        ]

    def warn_if_coarse(self) -> None:
        if self._surely_coarse or self._coarse_less_fine > 0:
            warn(
                "the resolution is too coarse to bound σ from below, so the interval starts at 0: "
                "that takes readings whose step is no larger than σ"
            )
