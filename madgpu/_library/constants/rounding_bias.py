"""The bias that a scale keeps under a parent, although its ties were spread over their step."""

from typing import NamedTuple

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule, Floats
from madgpu._estimators import QN, SM, Estimator
from madgpu._library.constants.pairs import centres_and_scales
from madgpu._once import once
from madgpu._parents.table import Parent

PHASES = np.arange(8) / 8  # of the steps, beside the parent's origin
IDEAL_SIZE = 1024
# The interquartile ranges, in steps, at which the bias of a spread scale is measured.
WIDTHS = np.geomspace(2.0**-4, 2.0**7, 34)


class Bias(NamedTuple):
    """The least and the most that a large sample's estimate can be, once its ties are spread.

    All three are in steps, and ascend. The range is over the places at which the steps may lie.
    """

    true: Floats
    least: Floats
    most: Floats

    def smallest_true(self, xp: ArrayModule, estimates: Array) -> Array:
        return xp.interp(estimates, xp.asarray(self.most), xp.asarray(self.true), left=0)

    def largest_true(self, xp: ArrayModule, estimates: Array) -> Array:
        return xp.interp(estimates, xp.asarray(self.least), xp.asarray(self.true))


def bias_of(estimator: Estimator, parent: Parent) -> Bias:
    """Return the bias that remains with `resolution`.

    A user's function need not work on an ideal sample. It gets the range of two estimators that
    react to rounding in very different ways.
    """
    if estimator.is_users:
        return _bias((SM, QN), parent)
    return _bias((SM if estimator.is_mad else estimator,), parent)


@once(64)
def _bias(estimators: tuple[Estimator, ...], parent: Parent) -> Bias:
    chances = (np.arange(IDEAL_SIZE) + 0.5) / IDEAL_SIZE
    ideal = parent.draw(NUMPY, chances) * parent.spread
    steps = parent.interquartile_range / WIDTHS
    # Spreading ties makes the distribution function straight across each step.
    step, phase = steps[:, None, None], PHASES[:, None]
    starts = (np.floor(ideal / step + phase) - phase) * step
    below, above = parent.chance_below(starts), parent.chance_below(starts + step)
    spread = starts + step * np.clip((chances - below) / np.maximum(above - below, 1e-300), 0, 1)
    spread = spread.reshape(-1, IDEAL_SIZE)

    ratios = np.hstack(
        [
            (
                centres_and_scales(each, spread)[1] / centres_and_scales(each, ideal[None])[1]
            ).reshape(len(steps), -1)
            for each in estimators
        ]
    )
    # The bias swings between two widths, so each takes the range of its neighbours too.
    padded = np.pad(ratios, ((1, 1), (0, 0)), "edge")
    near = np.hstack([padded[:-2], ratios, padded[2:]])
    true = 1 / steps
    least = np.minimum.accumulate((near.min(axis=1) * true)[::-1])[::-1]
    most = np.maximum.accumulate(near.max(axis=1) * true)
    # With still finer steps, the bias stays the same share of a step.
    return Bias(*(np.append(each, 1e300) for each in (true, least, most)))
