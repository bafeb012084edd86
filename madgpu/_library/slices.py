"""Cutting an array into sorted samples along its axes, and putting the answers back together."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from madgpu._errors import UsageError
from madgpu._library.inputs import Array, as_numbers

Axis = int | tuple[int, ...] | None


def reduce_sorted(
    x: object,
    statistic: Callable[[Any, Array], Array],
    *,
    axis: Axis,
    nan_policy: str,
    keepdims: bool,
    leading: tuple[int, ...] = (),
) -> Array:
    """Apply `statistic(xp, rows)` to each group of sorted samples that have the same size.

    It returns one value a row, after any `leading` axes. A sample with no values gives NaN.
    """
    if nan_policy not in ("propagate", "omit", "raise"):
        raise UsageError(f"nan_policy must be 'propagate', 'omit' or 'raise', not {nan_policy!r}")
    xp, values, absent = as_numbers(x)
    try:
        axes = normalize_axis_tuple(range(values.ndim) if axis is None else axis, values.ndim)
    except TypeError as error:
        raise UsageError(
            f"axis must be None, an integer or a tuple of them, not {axis!r}"
        ) from error
    kept = [k for k in range(values.ndim) if k not in axes]
    count, n = (math.prod(values.shape[k] for k in group) for group in (kept, axes))

    def as_rows(array: Array) -> Array:
        return array.transpose((*kept, *axes)).reshape(count, n)

    shape = [
        1 if k in axes else size for k, size in enumerate(values.shape) if keepdims or k in kept
    ]
    # CuPy works on the current device, which need not be the array's.
    with nullcontext() if xp is np else values.device, np.errstate(all="ignore"):
        rows, sizes = _without_gaps(
            xp, as_rows(values), None if absent is None else as_rows(absent), nan_policy
        )
        rows = xp.sort(rows, axis=1)
        result = xp.full((math.prod(leading), count), np.nan)
        for size in [n] if sizes is None else xp.unique(sizes).tolist():
            if size and result.size:
                group = slice(None) if sizes is None else xp.flatnonzero(sizes == size)
                result[:, group] = statistic(xp, rows[group, :size])
        return result.reshape((*leading, *shape))[()]


def _without_gaps(
    xp: Any, rows: Array, absent: Array | None, nan_policy: str
) -> tuple[Array, Array | None]:
    """Rows whose gaps will sort last, and each row's size (0 for a NaN result) if any has a gap."""
    nan = rows != rows
    if absent is not None:
        nan = nan & ~absent
    gaps = nan if absent is None else nan | absent
    if not gaps.any():
        return rows, None
    if nan_policy == "raise" and nan.any():
        raise UsageError("the data contain NaN: remove it, or pass nan_policy='omit'")
    sizes = rows.shape[1] - gaps.sum(axis=1)
    if nan_policy == "propagate":
        sizes = sizes * ~nan.any(axis=1)
    largest = np.iinfo(rows.dtype).max if rows.dtype.kind in "iu" else np.inf
    return xp.where(gaps, rows.dtype.type(largest), rows), sizes
