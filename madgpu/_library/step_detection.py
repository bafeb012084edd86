"""Reading the step of rounded data, or one dominant value, from sorted samples with many ties."""

import math
from typing import NamedTuple

import numpy as np

from madgpu._arrays import NUMPY, Array, Floats
from madgpu._estimators.deviations import Origin
from madgpu._library.rounding import tie_tolerance
from madgpu._library.ties import LONG

ALIKE = 1.6  # gaps within this factor are one step: a step of 0.25 may be stored as 0.2 or 0.3
COARSER = 1.5  # a step must be so many times the given one to count as another
FEWEST_REPEATS = 12  # that a step needs to overrule the given one. Fewer skip levels by chance
MOST_FINE_GAPS = 0.05  # the share of gaps that may still be as small as the given step
# A tenth of the values may be real outliers. Beyond this share, they are part of the data.
MOST_OUTLIERS = 0.125
FAR = 2.5  # steps. Under 0.2% of rounded normal data lie further from a value that fills half


class Dominant(NamedTuple):
    value: object
    share: float


class Grid:
    """The distinct values of some sorted samples, with their counts and the gaps between them."""

    def __init__(self, examples: list[Array]) -> None:
        self._examples = examples
        self._offsets = [_offsets(rows) for rows in examples]
        parts = [_levels(each, tie_tolerance(examples[0].dtype)) for each in self._offsets]
        # Each gap has the counts of the values below and above it.
        self._gaps, below, above = np.concatenate(parts, axis=1)
        self._fewer, self._more = np.minimum(below, above), np.maximum(below, above)

    def step(self) -> float | None:
        """Return the usual gap between neighbouring values that both repeat, if any do."""
        order = self._gaps.argsort()
        repeats = np.cumsum(self._fewer[order] - 1)
        if not len(repeats) or not repeats[-1]:
            return None
        # The lower quartile, because short samples often skip a level.
        usual = self._gaps[order[repeats.searchsorted(repeats[-1] / 4)]]
        is_alike = (self._gaps > usual / ALIKE) & (self._gaps < usual * ALIKE) & (self._more > 1)
        return float(self._gaps[is_alike].mean())

    def step_coarser_than(self, given: float) -> float | None:
        """Return the step, if the samples clearly show a coarser one than was given."""
        fine = self._fewer[self._gaps < COARSER * given].sum()
        if fine > MOST_FINE_GAPS * self._fewer.sum() or (self._fewer - 1).sum() < FEWEST_REPEATS:
            return None
        off_median = sum(np.count_nonzero(each) for each in self._offsets)
        if off_median <= MOST_OUTLIERS * sum(each.size for each in self._offsets):
            return None  # a flat line with glitches
        return self.step()

    def dominant(self, step: float) -> Dominant | None:
        """Return a value that fills most of a sample, if many of the others lie far from it."""
        far = total = 0
        for rows, offsets in zip(self._examples, self._offsets, strict=True):
            shares = (offsets == 0).mean(axis=1)  # such a value is the median
            if rows.shape[1] >= LONG and len(filled := np.flatnonzero(shares > 0.5)):
                far += int(np.count_nonzero(np.abs(offsets[filled]) > FAR * step))
                total += len(filled) * rows.shape[1]
                found = Dominant(rows[filled[0], rows.shape[1] // 2], shares[filled[0]])
        beyond_chance = 0.1 * total + 3 * math.sqrt(0.09 * total)
        return found if far > max(MOST_OUTLIERS * total, beyond_chance) else None


def plainly_has_step(rows: Array, step: float) -> bool:
    """Tell quickly that most gaps in sorted samples are one step, and no value dominates."""
    gaps, half = rows[:, 1:] - rows[:, :-1], rows.shape[1] // 2
    if 2 * np.count_nonzero(gaps >= COARSER * step) >= np.count_nonzero(gaps > step / 2):
        return False
    return rows.shape[1] < LONG or not np.count_nonzero(rows[:, half:] == rows[:, :-half])


def _offsets(rows: Array) -> Floats:
    """Measure each sample from its median value, so that large integers keep their differences."""
    origin = Origin.at(NUMPY, rows, rows.shape[1] // 2)
    offsets = origin.offsets(NUMPY, rows)
    return offsets if origin.scale is None else offsets * origin.scale


def _levels(offsets: Floats, tolerance: float) -> Floats:
    """Return the finite gaps between distinct values, and the counts below and above each."""
    gaps = np.diff(offsets, axis=1, append=np.nan)  # NaN ends each sample
    trim = offsets.shape[1] // 10  # so that an outlier does not set the tolerance
    typical = np.fmax.reduce(gaps[:, trim : -1 - trim], axis=1, keepdims=True, initial=0)
    ends = np.flatnonzero(~(gaps <= tolerance * typical))
    counts = np.diff(ends, prepend=-1)
    found = np.array([gaps.ravel()[ends[:-1]], counts[:-1], counts[1:]])
    return found[:, np.isfinite(found[0])]
