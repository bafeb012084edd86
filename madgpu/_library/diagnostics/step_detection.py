"""What lies behind the ties in sorted samples: a grid, one repeated value, or float error."""

import math

import numpy as np

from madgpu._arrays import NUMPY, Array, Floats
from madgpu._library.diagnostics.ties import LONG, Example
from madgpu._sorting.deviations import Origin

ALIKE = 1.6  # gaps within this factor are one step: a step of 0.25 may be stored as 0.2 or 0.3
ERROR, MOST_VARIANTS = 1 / 50, 8  # a level may have so many values, within this share of a step
FEWEST = 12  # repeated values, and values off the median. Fewer can line up by chance
MOST_OUTLIERS = 0.125  # a tenth of the values may be glitches. More are part of the data
MOST_TESTED = 8  # series of one example that get a test of their own
FURTHEST_MULTIPLE = 100  # of an exact step. The error of the step grows with the multiple
FAR = 2.5  # steps. Under 0.2% of rounded normal data lie further from a value that fills half


def steps_in(examples: list[Example], given: float) -> list[float]:
    """Return the different steps of the series, among them `given` if some series lies on it."""
    steps: list[float] = []
    for example in examples:
        expected = given or (steps[0] if steps else _step(example.rows, given))
        for step in _steps_of_series(example, expected, given):
            if step and not any(is_alike(each, step) for each in steps):
                steps.append(step)
    return steps


def _steps_of_series(example: Example, expected: float, given: float) -> list[float]:
    """Return the expected step if some series fits it, and the steps of a few that do not."""
    rows, series = example
    gaps = _gaps(rows)

    def count_by_series(marks: Array) -> Array:
        return np.bincount(series, marks.sum(axis=1))

    # A series fits if most of its gaps are one step. A constant one neither fits nor fails to.
    single_steps, all_gaps = count_by_series(is_alike(gaps, expected)), count_by_series(gaps > 0)
    fits = 2 * single_steps > all_gaps
    misfits = ~fits & (all_gaps > 0)
    steps = [expected] if fits.any() else []
    if not misfits.any():
        return steps

    tied = np.flatnonzero(misfits & (count_by_series(gaps == 0) >= FEWEST))
    own_steps = [_step(rows[series == k], given) for k in tied[:: len(tied) // MOST_TESTED + 1]]
    most_misfit = 2 * single_steps.sum() <= all_gaps.sum()
    if most_misfit and not any(own_steps):  # each series is too short to show its step
        return [_step(rows, given)]
    return steps + own_steps


def exact_step(rows: Array) -> float:
    """Return the smallest gap between neighbours if the others are multiples of it, or else 0.

    This finds a step that is far finer than most gaps, but only in data that lie exactly on it.
    """
    gaps = _gaps(rows)
    precision = np.finfo(rows.dtype).eps if rows.dtype.kind == "f" else 0.0
    gaps = gaps[(gaps > 8 * precision * np.abs(rows[:, 1:].astype(float))) & (gaps < np.inf)]
    if len(gaps) < FEWEST:
        return 0.0
    step = float(np.median(gaps[gaps < 1.1 * gaps.min()]))
    multiples = gaps[gaps < FURTHEST_MULTIPLE * step] / step
    are_whole = np.abs(multiples - np.rint(multiples)) < ERROR
    return step if len(multiples) >= FEWEST and are_whole.mean() > 0.95 else 0.0


def step_of_means(examples: list[Example], steps: list[float]) -> float:
    """Return a step that covers quiet data if they look like means of rounded readings, or else 0.

    Most such means are one reading's value. The others differ from it by a step over the number of
    readings, so they lie on a few levels that are closer to each other than to that value. They
    are not means if one of the `steps` that were found explains them.
    """
    offsets = offsets_from_median(examples[0].rows)
    offsets = offsets[np.mean(offsets == 0, axis=1) > 1 / 3]
    if len(offsets) > 1:  # a level must then recur between rows, which a held reading does not
        offsets = offsets[np.diff(offsets, prepend=-np.inf) > 0]
    distances = np.abs(offsets[np.isfinite(offsets)])
    others = distances[distances > 1e-6 * distances.max(initial=0)]
    if len(others) < FEWEST or any(is_alike(others.min(), step) for step in steps):
        return 0.0
    levels = np.unique(np.round(others / others.min(), 2))
    if not (3 <= len(levels) <= len(others) / 2 and levels[1] < ALIKE < levels[-1]):
        return 0.0
    wanted = 2 * float(np.quantile(others, 0.9)) * (1 - 1e-6)
    decade = 10.0 ** math.floor(math.log10(wanted))
    return next(k * decade for k in (1, 2, 5, 10) if k * decade >= wanted)


def is_alike(gaps: Array | float, step: float) -> Array:
    """Tell which gaps count as one step of this size."""
    return np.asarray((gaps > step / ALIKE) & (gaps < step * ALIKE))


def float_error(rows: Array) -> float:
    """Return a bound on the error of float arithmetic if most gaps are tiny powers of 2, else 0."""
    gaps, bound = _gaps(rows), min(1e-5, abs(float(rows[0, rows.shape[1] // 2])) / 100)
    errors = np.count_nonzero((gaps < bound) & (np.frexp(gaps)[0] == 0.5))
    return bound * bool(2 * errors > np.count_nonzero(gaps))


def dominant(examples: list[Example], step: float) -> tuple[object, float] | None:
    """Return a value that fills most of a sample and its share, if many others lie far from it."""
    far = total = 0
    repeated = None
    for rows, _ in examples[:4]:
        if rows.shape[1] < LONG:
            rows = np.sort(rows, axis=None)[None]
        if rows.size < LONG:
            continue
        half = rows.shape[1] // 2
        is_half_one_value = (rows[:, half:] == rows[:, :-half]).any(axis=1)
        rows = rows[is_half_one_value & (rows[:, 0] < rows[:, -1])]
        if len(rows):
            far += int(np.count_nonzero(np.abs(offsets_from_median(rows)) > FAR * step))
            total += rows.size
            repeated = rows[0, half], float(np.mean(rows[0] == rows[0, half]))
    beyond_chance = 0.1 * total + 3 * (0.09 * total) ** 0.5
    return repeated if far > max(MOST_OUTLIERS * total, beyond_chance) else None


def only_repeat(samples: list[Array]) -> tuple[object, float] | None:
    """Return the value behind most ties, if one is, and its largest share of a sample."""
    tied = [rows[:, 1:][rows[:, 1:] == rows[:, :-1]] for rows in samples]
    values, counts = np.unique(np.concatenate(tied or [[]]), return_counts=True)
    if not len(counts) or counts.max() < 0.75 * counts.sum():
        return None
    value = values[counts.argmax()]
    return value, max((rows == value).mean(axis=1).max() for rows in samples)


def _step(rows: Array, given: float) -> float:
    """Return the largest step on which the rows lie, or 0.

    Each size of gap between neighbours is tried as the step, from the largest down. A smaller one
    would always fit too, and a step that is named wrongly is worse than none.
    """
    gaps = _gaps(rows)
    is_tied = gaps == 0
    repeats = np.count_nonzero(is_tied[:, 0]) + np.count_nonzero(is_tied[:, 1:] > is_tied[:, :-1])
    if repeats >= 2 and np.count_nonzero(is_tied) >= FEWEST:
        sizes = gaps[(gaps > float_error(rows)) & (gaps < np.inf)]
        _, one_of_each = np.unique(np.rint(2 * np.log2(sizes)), return_index=True)
        for size in sizes[one_of_each[::-1]]:
            step = float(sizes[is_alike(sizes, size)].mean())
            if _are_multiples(sizes / step) and _has_levels(rows, gaps / step, step, given):
                return step
    return 0.0


def _are_multiples(gaps: Floats) -> bool:
    """Tell whether about half of the gaps, in steps, are small, and nearly all of those whole."""
    small = gaps[(gaps > ERROR) & (gaps < 4.5)]
    whole = small[np.abs(small - np.maximum(np.rint(small), 1)) <= 0.3]
    is_dense = len(small) >= 0.4 * np.count_nonzero(gaps > ERROR)
    has_single_steps = np.count_nonzero(whole < 1.5) >= len(small) / 4
    return bool(is_dense and has_single_steps and len(whole) >= 0.9 * len(small))


def _has_levels(rows: Array, gaps: Floats, step: float, given: float) -> bool:
    """Tell whether the rows are more than a flat line with glitches or a few clusters."""
    variants = 1  # the most values on one level
    if (is_error := (gaps > 0) & (gaps <= ERROR)).any():
        levels = np.cumsum(gaps > ERROR, axis=1) + np.arange(len(rows))[:, None] * rows.shape[1]
        variants += np.unique(levels[is_error], return_counts=True)[1].max()
    off_median = np.count_nonzero(np.abs(offsets_from_median(rows)) > step / 2)
    fewest = max(2 * FEWEST, MOST_OUTLIERS * rows.size) if given else FEWEST
    has_three = is_alike(gaps, 1).sum(axis=1).max() >= 2
    has_two_large = variants == 1 and off_median > rows.size / 4
    return bool(variants <= MOST_VARIANTS and off_median >= fewest and (has_three or has_two_large))


def _gaps(rows: Array) -> Floats:
    return np.abs(np.asarray(rows[:, 1:] - rows[:, :-1], np.float64))


def offsets_from_median(rows: Array) -> Floats:
    """Measure each sample from its median value, so that large integers keep their differences."""
    origin = Origin.at(NUMPY, rows, rows.shape[1] // 2)
    return origin.offsets(NUMPY, rows) * (1 if origin.scale is None else origin.scale)
