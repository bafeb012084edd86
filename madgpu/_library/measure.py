"""Measuring the centre and the raw scale of samples."""

from typing import NamedTuple

from madgpu._arrays import NUMPY, Array, ArrayModule
from madgpu._estimators import SM, Estimator
from madgpu._library import compiled
from madgpu._library.rounding import in_order_of, spread_ties, tie_tolerance, without_rounding
from madgpu._library.slices import Gappy, check_nan_policy, find_gaps
from madgpu._sorting import row_mad
from madgpu._sorting.deviations import Origin
from madgpu._sorting.sorting import Rows


class Measured(NamedTuple):
    """The centre and the raw scale of each sample, as offsets from an origin."""

    n: int | Array
    origin: Origin
    centre: Array
    raw: Array
    step: Array | float | None = None  # that of rounded readings, whose ties were spread over it
    sizes_seen: list[int] | None = None  # the different entries of n, if they are known

    def sigma(
        self, xp: ArrayModule, estimator: Estimator, factor: Array | float, doubt: float = 0.0
    ) -> Array:
        """Multiply the raw scale by a factor, and correct it for any rounding.

        `doubt` is a further variance to take off, in squared steps.
        """
        sigma: Array = factor * self.raw
        if self.step is not None:
            added = estimator.rounding_variance(xp, self.centre, self.raw, self.step)
            sigma = sigma * without_rounding(xp, sigma, self.step, added + doubt)
        return sigma


def measure(rows: Rows, estimator: Estimator, step: float) -> Measured:
    """Measure samples. If they were rounded to a step, first spread their ties over it."""
    if not step:
        return Measured(rows.n, *_quickest(rows, estimator))
    xp, ordered = rows.xp, rows.ordered()
    origin = Origin.at(xp, ordered, rows.n // 2)
    steps = origin.offset_of(xp.full((len(rows), 1), step))
    spread = spread_ties(xp, origin.offsets(xp, ordered), steps, tie_tolerance(ordered.dtype))

    spread_rows = Rows(xp, spread, True, lambda: in_order_of(xp, spread, rows.as_given()))
    inner, centre, raw = _quickest(spread_rows, estimator)
    return Measured(rows.n, origin, inner.value(centre), inner.length(raw), steps[:, 0])


def measure_with_gaps(
    xp: ArrayModule, samples: Gappy, estimator: Estimator, nan_policy: str
) -> Measured | None:
    """Measure samples of any sizes in one go. Return None unless a kernel can do that."""
    rows, nan_spoils = samples.values, nan_policy != "omit"
    if xp is not NUMPY:
        found = row_mad.medians(xp, rows, nan_spoils) if estimator == SM else None
    elif samples.masked is None and samples.null is None:
        found = compiled.medians(rows, estimator, nan_spoils)
    elif estimator == SM:
        gaps, spoiling = find_gaps(xp, samples, nan_policy)
        if gaps is not None and spoiling is not None:
            gaps = gaps | spoiling.any(axis=1, keepdims=True)
        found = compiled.medians(rows, estimator, gaps=gaps)
    else:
        found = None
    if found is None:
        return None
    if found.has_nan and samples.masked is None:  # or else `find_gaps` has checked
        check_nan_policy(nan_policy)
    n = found.sizes if len(found.sizes_seen) > 1 else found.sizes_seen[0]
    return Measured(n, found.origin, found.centre, found.raw, None, found.sizes_seen)


def _quickest(rows: Rows, estimator: Estimator) -> tuple[Origin, Array, Array]:
    """Do what `estimator.measure` does, in a kernel if there is one."""
    is_for_gpu_kernel = rows.xp is not NUMPY and estimator == SM and not rows.is_sorted
    if is_for_gpu_kernel and (found := row_mad.medians(rows.xp, rows.values, nan_spoils=False)):
        return found.origin, found.centre, found.raw
    return compiled.measure(rows, estimator) or estimator.measure(rows)
