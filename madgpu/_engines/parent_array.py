"""The array engine's work under a parent. kernels/parent.h does the same in float32."""

from madgpu._arrays import Array, ArrayModule, to_numpy
from madgpu._engines.pilot import measure_all
from madgpu._engines.plan import Plan
from madgpu._engines.sums import CUT_OFF, FRACTION_BITS, HIGH_UNIT
from madgpu._theory.histograms import (
    BINS,
    NEW_VALUES,
    SD_BINS,
    SKIPS_INNER_VALUES,
    Closeness,
    counted,
)


def terms_and_tallies(
    xp: ArrayModule, uniform: Array, plan: Plan, first: int
) -> tuple[list[Array], Array]:
    """Return the terms and the histograms of some repetitions, from the index `first` on.

    Each row of `uniform` has the numbers of a sample, and then those of its new values.
    """
    assert plan.parent
    drawn, fresh = xp.split(plan.parent.draw(xp, uniform), [-NEW_VALUES], axis=1)
    ordered, measured = measure_all(xp, drawn, plan.estimators)
    statistics = [sd := xp.std(ordered, axis=1, ddof=1)]
    skips = (xp.arange(first, first + len(drawn)) & SKIPS_INNER_VALUES) > 0

    def of_values(closeness: Array, bins: Closeness) -> Array:
        limit = xp.where(skips, bins.tail, bins.edges[-1])
        return counted(xp, closeness[closeness < limit[:, None]], *bins[:2])

    histograms = []
    for bins, (centre, raw) in zip(plan.bins, measured, strict=True):
        statistics.append(scale := raw / bins.unit)
        histograms.append(counted(xp, scale, *bins[:2]))
        for side, sign in enumerate((-1, 1)):
            own, new = (
                xp.maximum(scale, 1e-20)[:, None] / xp.maximum(sign * (x - centre[:, None]), 1e-40)
                for x in (ordered, fresh)
            )
            own_bins, new_bins = bins.closeness[2 * side : 2 * side + 2]
            if side:  # the place of the scale is free for the standard deviation, once
                histograms.append(counted(xp, sd[~skips], *SD_BINS) * (len(statistics) == 2))
            histograms += [
                of_values(own - bins.bound, own_bins),
                counted(xp, own[:, -side] - bins.bound, *own_bins[:2]),
                of_values(new, new_bins),
            ]
    counts = to_numpy(xp.stack(histograms)).reshape(len(plan.bins), 2, -1, BINS)
    if plan.n == 2:  # both values are as far from the median
        counts[:, :, 1:] = 0
    return [part for each in statistics for part in _split(xp, each)], counts


def _split(xp: ArrayModule, statistic: Array) -> tuple[Array, Array]:
    """Return a statistic's high and low parts, in the units that `products` takes."""
    high, low = xp.divmod(xp.minimum(statistic, CUT_OFF), HIGH_UNIT)
    return high * 2.0**-FRACTION_BITS, low
