"""The ends of an interval for σ, and what rounding does to them."""

import math

import numpy as np

from madgpu._arrays import Array, ArrayModule
from madgpu._estimators import QN, Estimator
from madgpu._library.constants.base import Source
from madgpu._library.diagnostics.diagnostics import Diagnostics
from madgpu._library.diagnostics.models import model_of
from madgpu._library.diagnostics.ties import Ties
from madgpu._library.measure import Measured, measure
from madgpu._library.reading.data import Data
from madgpu._library.rounding import parse_step
from madgpu._library.workers import ask, in_turn
from madgpu._sorting.sorting import Rows
from madgpu._tables.levels import Level
from madgpu._theory.bins import SCALE

COARSEST = 1.4  # the step, in estimated σ, up to which an estimator's `rounding_doubt` holds
# One sample shows alone that its step is too coarse if it has so many values, and the step exceeds
# COARSEST by so many times 1/√n. An estimate of σ scatters by about 1.2/√n.
SURE_FROM, SURE_MARGIN = 50, 6
# Rounding leaves an estimate only values that are a step times its factor apart. If that is so many
# of its standard errors, a 95% interval still covers at least 90% of the time.
HARMLESS_SPACING = 0.6


class Ends:
    """Computes the ends of intervals for `Samples.reduce`, and notes what to warn of."""

    def __init__(self, source: Source, tail: float, data: Data, resolution: object) -> None:
        self._source, self._estimator = source, source.estimator
        self._step = parse_step(resolution, data)
        self.levels = [Level(SCALE, 1 - tail), Level(SCALE, tail)]
        ties = Ties(_harmless_step(source.estimator))
        model = model_of(source, self.levels[1])
        self._diagnostics = Diagnostics(data, self._step, "the confidence", model=model, ties=ties)
        self._bias = source.rounding_bias() if self._step else None
        self._samples = self._coarse_samples = 0
        self._surely_coarse = False

    def __call__(self, rows: Rows) -> Array:
        xp, n = rows.xp, rows.n
        if n < 2:
            return xp.full((2, len(rows)), np.nan)
        measured = measure(rows, self._estimator, self._step)
        factors = ask(lambda: [1 / self._source.quantiles(each, [n])[0] for each in self.levels])
        self._diagnostics.count_ties(rows)
        if measured.step is not None:
            # Rounding is judged beside the σ that normal data with this raw scale would have.
            unit = 1.0
            if not self._source.gives_normal_sigma:
                unit = math.sqrt(factors[0] * factors[1]) / self._estimator.rough_factor(n)
            low, high = (each / unit for each in factors)
            ends = [unit * end for end in self._of_rounded(xp, measured, n, low, high)]
            if self._bias:  # take in every σ that rounding could have turned into an end
                in_steps = [factor * measured.raw / measured.step for factor in factors]
                ends = [
                    xp.minimum(ends[0], measured.step * self._bias.smallest_true(xp, in_steps[0])),
                    xp.maximum(ends[1], measured.step * self._bias.largest_true(xp, in_steps[1])),
                ]
        else:
            ends = [measured.sigma(xp, self._estimator, factor) for factor in factors]
            self._diagnostics.count_zero_scales(measured.raw, n, fewest=2)
        return xp.array([measured.origin.length(end) for end in ends])

    def _of_rounded(
        self, xp: ArrayModule, measured: Measured, n: int, low: float, high: float
    ) -> list[Array]:
        """Widen the ends for rounding. A step that hides σ bounds it only from above."""
        assert measured.step is not None
        doubt = self._estimator.rounding_doubt
        lowest = measured.sigma(xp, self._estimator, low, doubt)
        highest = measured.sigma(xp, self._estimator, high, -doubt)
        coarsest = COARSEST * measured.sigma(xp, self._estimator, math.sqrt(low * high))
        is_coarse = measured.step > coarsest
        self._count(len(is_coarse), int(xp.count_nonzero(is_coarse)))
        if n >= SURE_FROM and (measured.step > coarsest * (1 + SURE_MARGIN / math.sqrt(n))).any():
            self._surely_coarse = True
        return [
            xp.where(is_coarse, 0, lowest),
            xp.where(is_coarse, xp.maximum(highest, measured.step), highest),
        ]

    @in_turn
    def _count(self, samples: int, coarse: int) -> None:
        self._samples += samples
        self._coarse_samples += coarse

    def warn(self) -> None:
        too_coarse = (
            "the resolution is too coarse to bound σ from below, so the interval starts at 0: "
            "that takes readings whose step is no larger than σ"
        )
        is_coarse = self._surely_coarse or 2 * self._coarse_samples > self._samples
        self._diagnostics.warn(otherwise=too_coarse if is_coarse else None)


def _harmless_step(estimator: Estimator) -> float:
    """Return the largest step that needs no `resolution`, in σ/√n. A function gets that of Qn."""
    known = QN if estimator.is_users else estimator
    return HARMLESS_SPACING / known.limit / math.sqrt(2 * known.efficiency)
