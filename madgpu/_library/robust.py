"""The estimators themselves: `quantile` and `mad`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from madgpu._errors import UsageError
from madgpu._library.inputs import Array
from madgpu._library.slices import Axis, reduce_sorted
from madgpu._theory.estimators import parse_estimator
from madgpu._theory.factors import Factors, scheme
from madgpu._theory.weights import Weights


def quantile(
    x: ArrayLike,
    p: ArrayLike,
    estimator: str = "hd",
    *,
    axis: Axis = None,
    nan_policy: str = "propagate",
    keepdims: bool = False,
) -> Any:
    """Quantiles of x at the probabilities p, whose axes come first in the float64 result.

    `estimator` is "hd" (Harrell-Davis), "thd-sqrt" or "thd:WIDTH" (trimmed Harrell-Davis), or
    "sm" (type 7, as in NumPy). The other arguments are those of `mad`.
    """
    chosen, probabilities = parse_estimator(estimator), _probabilities(p)

    def quantiles(xp: Any, rows: Array) -> Array:
        weights = (chosen.weights(rows.shape[1], each) for each in probabilities.ravel().tolist())
        return xp.stack([_weighted_sum(xp, rows, each) for each in weights])

    return reduce_sorted(
        x,
        quantiles,
        axis=axis,
        nan_policy=nan_policy,
        keepdims=keepdims,
        leading=probabilities.shape,
    )


def mad(
    x: ArrayLike,
    estimator: str = "sm",
    *,
    axis: Axis = None,
    nan_policy: str = "propagate",
    keepdims: bool = False,
    factors: Factors = "madgpu",
) -> Any:
    """The median absolute deviation of x, scaled to estimate a normal σ without bias.

    `estimator` names the median: "sm", "hd", "thd-sqrt" or "thd:WIDTH". `axis` is an axis, a
    tuple of them, or None for all. `nan_policy` is "propagate", "omit" or "raise"; masked values
    and `pandas.NA` are always omitted. Each slice takes the weights and factor of its own size.
    `factors` is as in `factor`, and 1 gives the raw MAD.

    The result is float64. A CuPy array gives a CuPy array.
    """
    chosen = parse_estimator(estimator)
    factor_at = scheme(factors, chosen)

    def scaled(xp: Any, rows: Array) -> Array:
        n = rows.shape[1]
        return factor_at(n) * raw_mad(xp, rows, chosen.weights(n))

    return reduce_sorted(x, scaled, axis=axis, nan_policy=nan_policy, keepdims=keepdims)


def raw_mad(xp: Any, rows: Array, weights: Weights) -> Array:
    """The MAD of each sorted row."""
    n, values = rows.shape[1], xp.asarray(weights.values)
    deviations, _, scale = _from_pivot(xp, rows, n // 2)
    median = deviations[:, weights.ranks] @ values
    deviations -= median[:, None]
    xp.abs(deviations, out=deviations).sort(axis=1)
    spread = deviations[:, weights.ranks] @ values * scale
    # An infinity that reaches the median makes the spread infinite, unless the middle itself is
    # infinite: the distance between two infinities has no value.
    undefined = (rows[:, (n - 1) // 2] == np.inf) | (rows[:, n // 2] == -np.inf)
    return xp.where(xp.isfinite(median), spread, xp.where(undefined, np.nan, np.inf))


def _weighted_sum(xp: Any, rows: Array, weights: Weights) -> Array:
    heaviest = int(np.argmax(weights.values))
    offsets, pivot, scale = _from_pivot(xp, rows[:, weights.ranks], heaviest)
    return (pivot + offsets @ xp.asarray(weights.values)) * scale


def _from_pivot(xp: Any, rows: Array, rank: int) -> tuple[Array, Array, Array]:
    """Floats such that rows = (offsets + pivot) * scale, with the pivot taken from this rank.

    Subtracting before rounding keeps the small differences of large integers, and makes those of
    constant data exactly 0.
    """
    if rows.dtype.kind in "iu":
        unsigned = rows.astype(np.uint64)  # wraps, and the subtractions wrap back
        centre = unsigned[:, rank : rank + 1]
        below, above = centre - unsigned[:, :rank], unsigned[:, rank:] - centre
        offsets = xp.concatenate([-below.astype(float), above.astype(float)], axis=1)
        return offsets, rows[:, rank].astype(float), 1.0

    rows, scale = rows.astype(np.promote_types(rows.dtype, float), copy=False), 1.0
    huge = (rows[:, 0] < -(2.0**1021)) | (rows[:, -1] > 2.0**1021)
    if rows.dtype.kind == "f" and huge.any():  # a difference could overflow
        scale = xp.where(huge, 4.0, 1.0)
        rows = rows / scale[:, None]
    pivot = xp.where(xp.abs(rows[:, rank]) == np.inf, 0, rows[:, rank])
    return (rows - pivot[:, None]).astype(float, copy=False), pivot.astype(float), scale


def _probabilities(p: Any) -> Any:
    probabilities = np.asarray(p.tolist() if hasattr(p, "tolist") else p)  # CuPy's too
    if probabilities.dtype.kind not in "iuf" or not np.all(
        (probabilities >= 0) & (probabilities <= 1)
    ):
        raise UsageError(f"p must be from 0 to 1, such as 0.25 for the lower quartile, not {p!r}")
    return probabilities.astype(float)
