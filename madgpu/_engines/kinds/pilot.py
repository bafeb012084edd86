"""Placing the histograms' bins under a parent, from a few samples with a fixed seed."""

import math
from collections.abc import Sequence

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule, Floats
from madgpu._estimators import Estimator
from madgpu._parents.table import HIGH, LEAST, LOW, Parent
from madgpu._sorting.sorting import Rows, sort, working_copy
from madgpu._theory.bins import BINS, Bins, Closeness, ParentBins, Range, SideBins, bits_of

PILOT_VALUES, FEWEST_SAMPLES = 2**15, 12
# The one-sided rate up to which every repetition tallies its values, and that up to which any does.
TAIL_RATE, HIGHEST_RATE = 0.03, 0.2
WIDENING = 3  # of the range that a pilot saw, in octaves
FINEST = 2.0**-21  # the share of its bound below which a closeness is only float32's rounding
LEAST_OCTAVE, MOST_OCTAVE = -64, 64


def measure_all(
    xp: ArrayModule, drawn: Array, estimators: Sequence[Estimator]
) -> tuple[Array, list[tuple[Array, Array]]]:
    """Return the samples sorted, and each estimator's centres and raw scales."""
    rows = Rows(xp, sort(xp, working_copy(xp, drawn)), True, lambda: drawn)
    return rows.values, [each.simulated(rows) for each in estimators]


def pilot_samples(n: int) -> int:
    return max(PILOT_VALUES // n, FEWEST_SAMPLES)


def pilot_bins(
    n: int, estimators: Sequence[Estimator], normal: Sequence[Bins], parent: Parent
) -> tuple[ParentBins, ...]:
    """Return each estimator's bins. Its unit and its bound are those of normal samples."""
    stream = np.random.default_rng(n)
    drawn, fresh = (parent.draw(NUMPY, stream.random((pilot_samples(n), n))) for _ in range(2))
    _, measured = measure_all(NUMPY, drawn, estimators)
    placed = []
    for estimator, bins, (centre, raw) in zip(estimators, normal, measured, strict=True):
        scale = np.maximum(raw / bins.unit, 2.0**LEAST_OCTAVE)
        sides = []
        for side, sign in (LOW, -1), (HIGH, 1):
            own, new = (
                scale[:, None] / np.maximum(sign * (x - centre[:, None]), 1e-30)
                for x in (drawn, fresh)
            )
            beyond = math.log2(parent.distance(side, LEAST) / parent.distance(side, 0.01))
            of_own = _closeness(own - bins.bound, beyond, FINEST * bins.bound)
            sides.append(SideBins(of_own, _closeness(new, beyond, 0.0)))
        of_scale, typical = scale_range(scale)
        breakdown, (low, high) = estimator.breakdown(n), sides
        placed.append(ParentBins(of_scale, typical, (low, high), breakdown, bins.bound, bins.unit))
    return tuple(placed)


def scale_range(seen: Floats) -> tuple[Range, int]:
    """Place bins well around these scales. Return the bits of a typical one, too."""
    least, typical, most = np.log2(np.quantile(seen, [0, 0.5, 1]))
    margin = (most - least) * (WIDENING - 1) / 2 + 0.01
    return _range(least - margin, most + margin), bits_of(2.0 ** round(typical, 2))


def _closeness(seen: Floats, beyond: float, finest: float) -> Closeness:
    """Place bins for these values. The table reaches `beyond` octaves further than they do."""
    floor = max(finest, 2.0**LEAST_OCTAVE)
    least, tail, top = np.log2(np.quantile(seen, [0, TAIL_RATE, HIGHEST_RATE]).clip(2 * floor))
    lowest = max(top - WIDENING * (top - least) - beyond, math.log2(floor))
    bins = _range(lowest, top + 0.05)
    in_the_tail = min(max((bits_of(2.0**tail) - bins.start) >> bins.shift, 1), BINS)
    return Closeness(bins, bins.start + (in_the_tail << bins.shift))


def _range(low: float, high: float) -> Range:
    """Return the finest bins that end at 2^high, and reach down to 2^low."""
    first, last = (bits_of(2.0 ** min(max(e, LEAST_OCTAVE), MOST_OCTAVE)) for e in (low, high))
    shift = min((max(last - first, 1) // (BINS - 1)).bit_length(), 20)
    # Whole bins make the range the same on machines whose pilots differ in the last digits.
    first_bin, least_normal_bin = (last >> shift) + 1 - BINS, (1 << 23) >> shift
    return Range(max(first_bin, least_normal_bin) << shift, shift)
