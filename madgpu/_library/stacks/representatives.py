"""Choosing some pixels of a stack to stand for all, when the noise is pooled and checked."""

from typing import NamedTuple

import numpy as np

from madgpu._arrays import Array, Floats, module_of, to_numpy
from madgpu._library.diagnostics.ties import scattered
from madgpu._library.slices import Gappy, Samples
from madgpu._library.stacks.pixels import Levels

VALUES, FEWEST_PIXELS = 2**19, 1000  # at each density of the choice
# Two values of a pixel are equal with the chance step / (2 √π σ). From a step of σ / 2, which gives
# this share, pixels are often constant by chance.
COMMON_TIES = 0.14
BRIGHT = 0.97  # above this quantile of the medians, pixels are chosen more densely


class Representatives(NamedTuple):
    places: tuple[Array, ...]  # in a map, along each axis
    values: Floats  # a pixel to a row, with NaN for gaps. These and the levels are NumPy's
    levels: Levels
    weights: Floats  # how many pixels each stands for
    has_common_ties: bool  # then a constant pixel need not be stuck

    def of(self, whole: Array) -> Array:
        """Return a map's entries for these pixels."""
        return to_numpy(whole[self.places])


def representatives(samples: Samples, levels: Levels) -> Representatives:
    """Choose pixels that have a scatter to measure: not those with one value, nor stuck ones."""
    xp, most = samples.data.xp, max(VALUES // max(samples.n, 1), FEWEST_PIXELS)
    medians = levels.median.reshape(-1)
    is_usable = (levels.size.reshape(-1) > 1) & xp.isfinite(levels.mad.reshape(-1))
    chosen, weights = _denser_where_brighter(xp.flatnonzero(is_usable), medians, most)
    shape = levels.median.shape
    places = xp.unravel_index(chosen, shape) if len(chosen) else [chosen] * len(shape)
    values = _values_at(samples, tuple(places))
    own = Levels(*(to_numpy(each.reshape(-1)[chosen]) for each in levels))

    # Saturated pixels, and those that were filled with a constant, lie at 0 or at an end.
    least = np.fmin.reduce(values, None, initial=np.inf)
    greatest = np.fmax.reduce(values, None, initial=-np.inf)
    is_free = ~np.isin(own.median, [least, 0, greatest]) | (own.mad > 0)
    free_values = values if is_free.all() else np.asfortranarray(values[is_free])
    has_common_ties = not is_free.any() or ties_in(free_values)[1] > COMMON_TIES
    if has_common_ties or is_free.all():
        return Representatives(tuple(places), values, own, weights, has_common_ties)
    places = [each[xp.asarray(is_free)] for each in places]
    own = Levels(*(each[is_free] for each in own))
    return Representatives(tuple(places), free_values, own, weights[is_free], False)


def ties_in(values: Floats) -> tuple[int, float]:
    """Count the values that equal their pixel's next one, and their share. NaN is a gap."""
    is_there = values == values
    pairs = int(np.count_nonzero(is_there[:, 1:] & is_there[:, :-1]))
    ties = int(np.count_nonzero(values[:, 1:] == values[:, :-1]))
    return ties, ties / max(pairs, 1)


def _denser_where_brighter(places: Array, medians: Array, most: int) -> tuple[Array, Floats]:
    """Choose among some places, and say how many each stands for. The brightest are all taken."""
    xp = module_of(places)
    if len(places) <= most:
        return places, np.ones(len(places))
    some = places[xp.asarray(scattered(len(places), most))]
    threshold = np.quantile(to_numpy(medians[some]), BRIGHT)
    faint = some[medians[some] <= threshold]
    bright, weights = _denser_where_brighter(places[medians[places] > threshold], medians, most)
    return xp.concatenate([faint, bright]), np.append(
        np.full(len(faint), len(places) / most), weights
    )


def _values_at(samples: Samples, places: tuple[Array, ...]) -> Floats:
    """Copy some pixels' values into rows of floats, held by column."""
    data, count = samples.data, len(places[0])
    kept = sorted(samples.kept)

    def in_rows(part: Array) -> Array:
        by_frame = part.transpose((*samples.axes, *kept))[..., None]  # a pixel needs some axis
        pixels = *(places[k] for k in kept), places[samples.axes[0]]
        picked = by_frame[(slice(None),) * len(samples.axes) + pixels]
        return to_numpy(picked).reshape(samples.n, count).T

    values, masked, null = Gappy(data.values, data.masked, data.null).each(in_rows)
    values = values.astype(float, order="F")
    for gaps in masked, null:
        if gaps is not None:
            values[gaps] = np.nan
    return values
