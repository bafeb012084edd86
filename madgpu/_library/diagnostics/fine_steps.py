"""Steps that are too fine to harm normal data, and may still matter under a parent."""

import math
from functools import lru_cache

import numpy as np

from madgpu._arrays import NUMPY, Floats
from madgpu._estimators import Estimator
from madgpu._library.diagnostics.step_detection import (
    dominant,
    exact_step,
    offsets_from_median,
    steps_in,
)
from madgpu._library.diagnostics.ties import Example, probed
from madgpu._library.rounding import spread_ties, tie_tolerance
from madgpu._parents.table import Parent
from madgpu._sorting.sorting import Rows
from madgpu._tables.levels import Level

PROBED = 2**14  # values, which give the data's width to about 1%


def harmful_step(
    estimator: Estimator, parent: Parent, level: Level, rows: Rows, given: float
) -> float | None:
    """Return the step to which these samples were rounded, if the level then fails without it."""
    from madgpu._library.constants.rounding_harm import does_rounding_matter  # a slow import

    ordered = probed(rows, PROBED, PROBED)[0][: max(2 * PROBED // rows.n, 1)]
    pooled = Example(ordered, np.zeros(len(ordered), int))
    step = exact_step(ordered) or max(steps_in([pooled], given), default=0.0)
    if not step or step < 1.5 * given:
        return None
    width = _interquartile_range(offsets_from_median(ordered), step, tie_tolerance(ordered.dtype))
    if not 0 < width < math.inf:
        return None
    doubt = 1.2 / math.sqrt(ordered.size)  # the relative standard error of that width
    return (
        step
        if does_rounding_matter(estimator, parent, rows.n, level, step / width, doubt)
        else None
    )


def _interquartile_range(ordered: Floats, step: float, tolerance: float) -> float:
    """Estimate the typical sample's interquartile range before it was rounded."""
    spread = spread_ties(NUMPY, ordered, np.full((len(ordered), 1), step), tolerance)
    low, high = np.quantile(spread, [0.25, 0.75], axis=1, method="median_unbiased")
    return float(np.median(high - low))


@lru_cache(maxsize=32)
def can_seem_flat(parent: Parent) -> bool:
    """Tell whether some step would make this parent look like one value with many outliers."""
    ideal = parent.draw(NUMPY, (np.arange(512) + 0.5) / 512)[None]
    return any(
        dominant([Example(np.floor(ideal / step + phase), np.zeros(1, int))], 1.0)
        for step in 2.0 ** np.arange(-6, 3, 0.5)
        for phase in (0, 0.5)
    )
