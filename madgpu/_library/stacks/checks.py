"""Noticing stacks on which the rate or the error map cannot hold."""

import numpy as np

from madgpu._arrays import Array, Floats
from madgpu._errors import warn
from madgpu._library.diagnostics.step_detection import exact_step
from madgpu._library.reading.data import Data
from madgpu._library.stacks.pixels import Levels

# Two values of a pixel are equal with the chance step / (2 √π σ). At a step of σ / 10, rounding can
# move the rate by 15%. From a step of σ / 2, pixels are often constant by chance.
HARMFUL_TIES, COMMON_TIES = 0.028, 0.14
FEWEST_TIES, FEWEST_SATURATED = 10, 3
LEAST_SIGMA = (
    0.45  # in steps, with the rounding's own. Below it, rounding errors do not average out
)
MOST_FLAGGED, MOST_TIMES_THE_RATE, FEWEST_JUDGED = 0.25, 2, 100


def ties_in(values: Floats) -> tuple[int, float]:
    """Count the values that equal their pixel's next one, and their share. NaN is a gap."""
    is_there = values == values
    pairs = int(np.count_nonzero(is_there[:, 1:] & is_there[:, :-1]))
    ties = int(np.count_nonzero(values[:, 1:] == values[:, :-1]))
    return ties, ties / max(pairs, 1)


def warn_of_rounding(data: Data, values: Array, step: Floats, sigma: Floats) -> bool:
    """Warn if the noise is too small for the steps of some pixels' values. Return whether it is."""
    ties, share = ties_in(values)
    if step.any():
        if not np.median(sigma < LEAST_SIGMA * step):
            return False
        warn(
            "the noise is under half of the resolution, so rounding errors do not average out, and "
            "the error is too small: add resolution / √12 to it in quadrature"
        )
    elif ties < FEWEST_TIES or share < HARMFUL_TIES:
        return False
    elif found := exact_step(np.sort(values, axis=1)):
        warn(
            f"the frames are rounded to steps of {data.spelled(found, 3)}, which beside this noise "
            f"can move the rate by 15% or more: pass resolution={data.spelled(found, 3)}"
        )
    else:
        warn(
            f"{share:.0%} of the values equal their pixel's next one, so the rate and the error do "
            "not hold: if the frames are rounded, pass each pixel's step as `resolution`. "
            "Otherwise leave out frames that repeat"
        )
    return True


def warn_of_saturation(data: Data, levels: Levels) -> None:
    """Warn if several pixels are constant at the greatest median."""
    xp, is_constant = data.xp, levels.mad == 0
    if not is_constant.any():
        return
    top = float(xp.where(xp.isfinite(levels.median), levels.median, -np.inf).max())
    if (pixels := int(xp.count_nonzero(is_constant & (levels.median == top)))) >= FEWEST_SATURATED:
        warn(
            f"{pixels:,} pixels stay at {data.spelled(top)}, the greatest level, as saturated ones "
            "do. Their mean is then too low, and their error does not show it: mask the values "
            f"from {data.spelled(top)} up"
        )


def warn_of_flags(flagged: int, judged: int, rate: float) -> None:
    if judged >= FEWEST_JUDGED and flagged > max(MOST_FLAGGED, MOST_TIMES_THE_RATE * rate) * judged:
        warn(
            f"{flagged / judged:.0%} of the values were rejected, so the frames differ by more "
            "than their noise: match their levels and scales first, and check any `noise` given"
        )
