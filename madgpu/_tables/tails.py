"""What a run's histograms can serve, and what they cannot."""

import math
from collections.abc import Iterable

import numpy as np

from madgpu._errors import Lacking, UsageError, option, warn
from madgpu._estimators import Estimator
from madgpu._estimators.functions import Function
from madgpu._tables.levels import parse_side
from madgpu._theory.histograms import SCALE, Histograms, repetitions_needed


def check_side(estimator: Estimator, side: str, sizes: Iterable[int]) -> None:
    """Refuse a one-sided rate if the two sides differ: a run tallies only their sum."""
    if isinstance(estimator, Function) and parse_side(side) != "both":
        function = estimator.runnable()
        if not all(function.is_unchanged_by(np.negative, n) for n in sizes):
            raise UsageError(
                f"the function {function.name} changes when x becomes -x, so its two sides have "
                f"different rates: leave out {option('side')}"
            )


def supported_quantile(histograms: Histograms, kind: int, p: float) -> float:
    """Return a quantile of a run's histograms, or say why they cannot give it."""
    n, count = histograms.n, histograms.repetitions
    level = f"a confidence of {abs(1 - 2 * p):.12g}" if kind == SCALE else f"a rate of {p:g}"
    if count < repetitions_needed(n, kind, p):
        raise Lacking(f"{level} at n = {n} needs more than this run's {count:,} repetitions")
    quantile = histograms.quantile(kind, p)
    if histograms.bins.unit != 1 and kind != SCALE and not histograms.new:  # a user's function
        near_limit = (
            f"{level} at n = {n} lies so close to the furthest that this function lets a value be"
        )
        remedy = "use a higher rate. If madgpu 0.3 began this run, a new file has finer bins there"
        if math.isnan(quantile):
            raise UsageError(f"{near_limit} that no bin holds it: {remedy}")
        if not histograms.is_resolved(kind, p):
            warn(f"{near_limit} that coarse bins may put the rate off by 5% or more: {remedy}")
    if math.isnan(quantile):
        raise UsageError(
            f"{level} at n = {n} lies beyond the histogram's bins. No run can serve this: use a "
            "less extreme one"
        )
    return quantile
