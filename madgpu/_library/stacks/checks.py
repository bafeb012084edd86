"""Noticing stacks on which the rate or the error map cannot hold."""

import numpy as np

from madgpu._arrays import Array, Floats
from madgpu._errors import UsageError, warn
from madgpu._library.diagnostics.step_detection import exact_step
from madgpu._library.reading.data import Data
from madgpu._library.stacks.pixels import Levels
from madgpu._library.stacks.representatives import Representatives, ties_in

# At a step of σ / 10, rounding can move the rate by 15%. That share of the values then tie.
HARMFUL_TIES = 0.028
FEWEST_TIES, FEWEST_SATURATED = 10, 3
LEAST_SIGMA = (
    0.45  # in steps, with the rounding's own. Below it, rounding errors do not average out
)
COARSER = 1.5  # times the resolution. A step beyond that is another one
HARMFUL_OFFSET = 0.5  # in σ. It is also five standard errors of the fewest pixels that are judged
CHECKED_PIXELS, MOSTLY, LARGEST_SIGMA = 2000, 0.75, 1e140
MOST_FLAGGED, MOST_TIMES_THE_RATE, FEWEST_JUDGED = 0.25, 2, 100


def refuse_extremes(sigma: Floats) -> None:
    """Refuse a noise whose square would overflow or vanish."""
    positive = sigma[sigma > 0]
    if len(positive) and not 1 / LARGEST_SIGMA < (usual := np.median(positive)) < LARGEST_SIGMA:
        raise UsageError(
            f"a noise near {usual:.0e} cannot be squared: use a unit that is nearer it"
        )


def first_fault(data: Data, some: Representatives, step: Floats, sigma: Floats) -> str | None:
    """Describe what most harms the rate and the error, if anything. One fault mimics others."""
    return (
        _lost_digits(some.levels.median, sigma)
        or _repeats(some.values)
        or _rounding(data, some.values, step, sigma)
        or _offset_frame(some, sigma)
    )


def _few_of(pixels: Array) -> slice:
    return slice(None, None, len(pixels) // CHECKED_PIXELS + 1)


def _lost_digits(median: Floats, sigma: Floats) -> str | None:
    if not ((np.abs(median) >= 2**53) & (np.spacing(np.abs(median)) > sigma / 10)).any():
        return None
    return "the values are too large for float64 to hold their noise: subtract one frame from all"


def _repeats(values: Floats) -> str | None:
    first_seen: dict[bytes, int] = {}
    for k, frame in enumerate(values[_few_of(values)].T):
        is_telling = np.count_nonzero(frame == frame) >= FEWEST_JUDGED
        if is_telling and (twin := first_seen.setdefault(frame.tobytes(), k)) != k:
            return (
                f"frames {twin} and {k} are equal, so the rate and the error do not hold: leave "
                "out frames that repeat"
            )
    return None


def _rounding(data: Data, values: Array, step: Floats, sigma: Floats) -> str | None:
    ties, share = ties_in(values)
    has_ties = ties >= FEWEST_TIES and share >= HARMFUL_TIES
    found = exact_step(np.sort(values, axis=1)) if has_ties else 0
    if found and found > COARSER * step.max():
        return (
            f"the frames are rounded to steps of {data.spelled(found, 3)}, which beside this noise "
            f"can move the rate by 15% or more: pass resolution={data.spelled(found, 3)}"
        )
    if has_ties and not step.any():
        return (
            f"{share:.0%} of the values equal their pixel's next one, so the rate and the error do "
            "not hold: if the frames are rounded, pass each pixel's step as `resolution`. Mask "
            "any parts that were filled with a constant"
        )
    if step.any() and np.median(sigma < LEAST_SIGMA * step):
        return (
            "the noise is under half of the resolution, so rounding errors do not average out, and "
            "the error may be too small: for a safe bound, add resolution / √12 to it in quadrature"
        )
    return None


def _offset_frame(some: Representatives, sigma: Floats) -> str | None:
    """Name a frame that lies above or below the others as a whole. A hit counts only as 3σ."""
    few = _few_of(sigma)
    scores = np.clip((some.values[few] - some.levels.median[few, None]) / sigma[few, None], -3, 3)
    counts = np.count_nonzero(scores == scores, axis=0)
    offsets = np.where(counts >= FEWEST_JUDGED, np.nansum(scores, axis=0) / counts, 0)
    if not len(offsets) or abs(offsets[k := int(np.abs(offsets).argmax())]) < HARMFUL_OFFSET:
        return None
    return (
        f"frame {k} lies {'above' if offsets[k] > 0 else 'below'} the others as a whole, which can "
        "bias the mean and the noise: match its level to theirs, or leave it out"
    )


def warn_of_stuck_pixels(data: Data, levels: Levels) -> None:
    """Warn if several pixels are constant at the greatest median, or most constant ones are 0."""
    xp, is_constant = data.xp, (levels.mad == 0) & (levels.size > 1)
    if not (constant := int(xp.count_nonzero(is_constant))):
        return
    top = float(xp.where(levels.size > 0, levels.median, -np.inf).max())
    at_top, at_zero = (
        int(xp.count_nonzero(is_constant & (levels.median == each))) for each in (top, 0)
    )
    if at_top >= FEWEST_SATURATED and top:
        warn(
            f"{at_top:,} pixels stay at {data.spelled(top)}, the greatest level, as saturated ones "
            "do. Their mean is then too low, and their error does not show it: mask the values "
            f"from {data.spelled(top)} up"
        )
    if at_zero >= FEWEST_JUDGED and at_zero > MOSTLY * constant:
        warn(
            f"{at_zero:,} pixels stay at 0, as in a border that was filled in. Their mean and "
            "error then mean nothing: mask the values that were filled in"
        )


def warn_of_flags(flagged: int, judged: int, rate: float) -> None:
    if judged >= FEWEST_JUDGED and flagged > max(MOST_FLAGGED, MOST_TIMES_THE_RATE * rate) * judged:
        warn(
            f"{flagged / judged:.0%} of the values were rejected, so the frames differ by more "
            "than their noise: match their levels and scales first, and check any `noise` given"
        )
