"""How far a parent's table can move a factor, where the parent's quantiles change abruptly.

The table is straight between its knots. Across a gap between two humps of the density it cannot say
where the quantiles jump, and no number of repetitions makes up for that. The error is measured by
moving the values in such cells, and computing the estimator again.
"""

import math

import numpy as np

from madgpu._arrays import NUMPY, Floats
from madgpu._engines.kinds.pilot import measure_all
from madgpu._estimators import SM, Estimator
from madgpu._once import once
from madgpu._parents.table import HIGH, KNOTS, LOW, Parent

ABRUPT = 0.05  # a change in the slope from one cell to the next, that no smooth parent has
NEGLIGIBLE = 1e-7  # interquartile ranges
VALUES = 2**16
LARGEST = 255  # the size of the samples that stand for all larger ones
_CHANCES = np.append(KNOTS, 1 - KNOTS[-2::-1])


def table_error(estimator: Estimator, parent: Parent, n: int, is_median: bool) -> float:
    """Return the relative standard error that the table gives a factor. It is 0 for most parents.

    A checkpoint lacks the code of a user's function. That gets the larger error of two opposites:
    the sample median's MAD, and the standard deviation.
    """
    if n * float(_doubts(parent) @ np.diff(_CHANCES)) < NEGLIGIBLE:
        return 0.0
    # An error needs few digits, so larger sizes share those of the octaves around them.
    sizes = {n} if n <= 32 else {2**k + n % 2 for k in (n.bit_length() - 1, n.bit_length())}
    if estimator.is_mad and n > 4 * LARGEST:  # its weights are then as narrow as one value of those
        estimator = SM
    statistics = (SM, None) if estimator.is_users else (estimator,)
    return max(_errors(each, parent, size)[is_median] for each in statistics for size in sizes)


@once(32)
def _doubts(parent: Parent) -> Floats:
    """Return the standard deviation of each cell's mean error, in a run's units."""
    rises = (
        np.diff(np.append(parent.quantiles[LOW], parent.quantiles[HIGH, -2::-1])) / parent.spread
    )
    log_slopes = np.log(np.maximum(rises, 1e-300) / np.diff(_CHANCES))
    changes = np.abs(np.diff(np.pad(log_slopes, 1, "edge")))
    change = np.maximum(changes[:-1], changes[1:])
    # A jump is equally likely anywhere in its cell.
    return np.asarray(np.where(change > ABRUPT, rises * np.minimum(change, 1) / math.sqrt(12), 0))


@once(4096)
def _errors(estimator: Estimator | None, parent: Parent, n: int) -> tuple[float, float]:
    """Return the relative errors of a statistic's mean and median. None stands for the SD."""
    doubts, stream, size = _doubts(parent), np.random.default_rng(n), min(n, LARGEST)
    chances = stream.random((VALUES // size, size))
    if n > size:  # a larger sample lies closer to the parent's own quantiles
        ideal = np.arange(1, size + 1) / (size + 1)
        chances = ideal + (np.sort(chances) - ideal) * math.sqrt(size / n)
    ordinary = _statistic(estimator, parent.draw(NUMPY, chances))

    areas = doubts * np.diff(_CHANCES)
    if n == size:  # such cells are rare, so each sample gets a value in one, and a weight for that
        cells = stream.choice(len(areas), len(chances), p=areas / areas.sum())
        chances[:, 0] = stream.uniform(_CHANCES[cells], _CHANCES[cells + 1])
    shifts = doubts.take(np.searchsorted(_CHANCES, chances, "right") - 1, mode="clip")
    weights = n * areas.sum() / np.maximum(shifts.sum(axis=1), 1e-300) if n == size else 1.0

    x = parent.draw(NUMPY, chances)
    before, after = _statistic(estimator, x), _statistic(estimator, x + shifts)
    moves = np.abs(after - before)
    of_mean = np.mean(weights * moves) / ordinary.mean()
    of_median = np.mean(weights * moves / np.maximum(np.maximum(before, after), 1e-300))
    return float(of_mean), float(of_median)


def _statistic(estimator: Estimator | None, samples: Floats) -> Floats:
    if estimator is None:
        return np.asarray(samples.std(axis=1))
    return measure_all(NUMPY, samples, [estimator])[1][0][1]
