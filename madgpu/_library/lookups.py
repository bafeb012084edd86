"""The constants on their own: `factor` and `cutoff`."""

from collections.abc import Callable
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from madgpu._arrays import FloatArray, on_host
from madgpu._errors import UsageError
from madgpu._estimators import Named, parse_estimator
from madgpu._library.constants.sources import Factors, FactorsWithTails, source_of
from madgpu._numbers import whole
from madgpu._public import public
from madgpu._tables.levels import PerOrNew, Side, parse_rate


@overload
def factor(
    n: int | np.integer,
    estimator: Named = ...,
    *,
    factors: Factors = ...,
    parent: object = ...,
) -> float: ...
@overload
def factor(
    n: ArrayLike, estimator: Named = ..., *, factors: Factors = ..., parent: object = ...
) -> float | FloatArray: ...
@public
def factor(
    n: ArrayLike, estimator: Named = "sm", *, factors: Factors = "madgpu", parent: object = None
) -> float | FloatArray:
    """Return the factor that makes an estimator unbiased for the σ of n normal values.

    Parameters
    ----------
    n : int or array_like
        The sample size, from 2 up.
    $estimator
    $factors
    $parent

    Returns
    -------
    float or ndarray
        The factor that multiplies the raw statistic, in the shape of `n`.

    Examples
    --------
    >>> import madgpu
    >>> round(madgpu.factor(10), 6)
    1.624519
    >>> madgpu.factor([5, 50], "qn").round(3)
    array([1.873, 2.066])
    """
    source = source_of(parse_estimator(estimator), factors, parent)

    def at_sizes(sizes: list[int]) -> ArrayLike:
        with source.advice(lambda: sizes):
            return source.factors(sizes)

    return for_each_size(at_sizes, n, least=2)


@overload
def cutoff(
    n: int | np.integer,
    estimator: Named = ...,
    *,
    rate: float = ...,
    per: PerOrNew = ...,
    side: Side = ...,
    factors: FactorsWithTails = ...,
    parent: object = ...,
) -> float: ...
@overload
def cutoff(
    n: ArrayLike,
    estimator: Named = ...,
    *,
    rate: float = ...,
    per: PerOrNew = ...,
    side: Side = ...,
    factors: FactorsWithTails = ...,
    parent: object = ...,
) -> float | FloatArray: ...
@public
def cutoff(
    n: ArrayLike,
    estimator: Named = "sm",
    *,
    rate: float = 0.0027,
    per: PerOrNew = "value",
    side: Side = "both",
    factors: FactorsWithTails = "madgpu",
    parent: object = None,
) -> float | FloatArray:
    """Return how many scales from the median a value must lie to be an outlier.

    For n independent normal values, ``abs(x - median) > cutoff * scale(x)`` has the probability
    `rate`.

    Parameters
    ----------
    n : int or array_like
        The sample size, from 3 up.
    $estimator
    $rate
    $per_or_new
    $side
    $tails
    $parent

    Returns
    -------
    float or ndarray
        The cutoff in units of the corrected scale, in the shape of `n`.

    Examples
    --------
    >>> import madgpu
    >>> madgpu.cutoff([7, 100_000]).round(2)
    array([8.19, 3.  ])
    """
    source = source_of(parse_estimator(estimator), factors, parent, for_tails=True)
    level = parse_rate(rate, per, side)

    def cutoffs(sizes: list[int]) -> ArrayLike:
        with source.advice(lambda: sizes, [level]):
            return source.cutoffs(level, sizes)

    return for_each_size(cutoffs, n, least=3)


def for_each_size(
    lookup: Callable[[list[int]], ArrayLike], n: ArrayLike, least: int
) -> float | FloatArray:
    sizes = np.asarray(on_host(n), dtype=object)
    constants = np.asarray(lookup([_size(each, least) for each in sizes.flat]), float)
    return constants.reshape(sizes.shape) if sizes.ndim else float(constants[0])


def _size(value: object, least: int) -> int:
    if type(value) is int and value >= least:
        return value
    if (n := whole(value)) is not None and n >= least:
        return n
    raise UsageError(f"a sample size must be a whole number from {least} up, not {value!r}")
