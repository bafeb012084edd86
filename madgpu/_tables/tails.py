"""What a run's histograms can serve, and what they cannot."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from madgpu._errors import Lacking, UsageError, option, warn
from madgpu._estimators import Estimator
from madgpu._estimators.functions import Function
from madgpu._theory.bins import SAMPLE, SCALE
from madgpu._theory.histograms import Histograms, repetitions_needed

FLOAT32_ERROR = 1e-6  # in a ratio that the kernel tallies


def refuse_unlike_sides(estimator: Estimator, sizes: Iterable[int]) -> None:
    """Refuse a one-sided rate if the two sides differ: a run without a parent tallies their sum."""
    if not (isinstance(estimator, Function) and estimator.code):
        return
    if not all(estimator.is_unchanged_by(np.negative, n) for n in sizes):
        raise UsageError(
            f"the function {estimator.name} changes when x becomes -x, so its two sides have "
            f"different rates: leave out {option('side')}, or {_tally_each_side()}"
        )


def warn_of_unchecked_sides(estimator: Estimator) -> None:
    """Warn that the two sides are taken to be alike, if a function is known only by its name."""
    if isinstance(estimator, Function) and not estimator.code:
        warn(
            f"this cutoff holds only if {estimator.name} keeps its value when x becomes -x, and a "
            "name is only looked up: pass the function itself to have that checked, or "
            + _tally_each_side()
        )


def _tally_each_side() -> str:
    return f"use a run with {option('parent', 'norm')}, which tallies each side"


class Quantile(NamedTuple):
    """A quantile of the raw scale, or a cutoff in raw scales, from a run's histograms."""

    value: float
    se: float
    is_resolved: bool = True  # or else it was rounded to the safe end of its bin


def interpolated_quantile(histograms: Histograms, kind: int, p: float) -> Quantile:
    """Read a quantile of normal samples, or say why the histograms cannot give it."""
    _check_repetitions(histograms, kind, p)
    quantile = histograms.quantile(kind, p)
    if histograms.bins.unit != 1 and kind != SCALE:  # a user's function
        near_limit = (
            f"{_level(histograms, kind, p)} lies so close to the furthest that this function lets "
            "a value be"
        )
        remedy = "use a higher rate. If madgpu 0.3 began this run, a new file has finer bins there"
        is_at_bound = histograms.counts[SAMPLE, 0] == histograms.repetitions
        if math.isnan(quantile):
            raise UsageError(f"{near_limit} that no bin holds it: {remedy}")
        if not (is_at_bound or histograms.is_resolved(kind, p)):
            warn(f"{near_limit} that coarse bins may put the rate off by 5% or more: {remedy}")
    if math.isnan(quantile):
        raise _beyond_the_bins(histograms, kind, p)
    return Quantile(quantile, histograms.standard_error(kind, p))


def cautious_quantile(histograms: Histograms, kind: int, p: float) -> Quantile:
    """Read a quantile under a parent, whose distribution may pile up within one bin.

    It does so where a side ends, for instance. The quantile is then rounded so that a rule flags
    less and an interval is wider, and its standard error is the width of the bin.
    """
    _check_repetitions(histograms, kind, p)
    if histograms.is_resolved(kind, p):
        return Quantile(histograms.quantile(kind, p), histograms.standard_error(kind, p))
    low, high = histograms.bounds(kind, p)
    safe = low if kind == SCALE and p < 0.5 else high * (1 + FLOAT32_ERROR)
    if math.isnan(safe) or math.isnan(low):
        raise _beyond_the_bins(histograms, kind, p)
    return Quantile(safe, high * (1 + FLOAT32_ERROR) - low, is_resolved=False)


def _check_repetitions(histograms: Histograms, kind: int, p: float) -> None:
    if (count := histograms.repetitions) < repetitions_needed(histograms.n, kind, p):
        level = _level(histograms, kind, p)
        raise Lacking(f"{level} needs more than this run's {count:,} repetitions")


def _level(histograms: Histograms, kind: int, p: float) -> str:
    level = f"a confidence of {abs(1 - 2 * p):.12g}" if kind == SCALE else f"a rate of {p:g}"
    return f"{level} at n = {histograms.n}"


def _beyond_the_bins(histograms: Histograms, kind: int, p: float) -> UsageError:
    return UsageError(
        f"{_level(histograms, kind, p)} lies beyond the histogram's bins. No run can serve this: "
        "use a less extreme one"
    )
