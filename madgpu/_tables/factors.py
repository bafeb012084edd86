"""Looking up a factor, by any of the schemes that the paper lists."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, Protocol, TypeGuard, overload

import numpy as np
from numpy.typing import ArrayLike

from madgpu._arrays import FloatArray, is_number, on_host
from madgpu._errors import UsageError
from madgpu._estimators import SM, STANDARD, Estimator, Named, parse_estimator
from madgpu._estimators.loading import is_loadable
from madgpu._numbers import whole
from madgpu._public import public
from madgpu._tables import paper
from madgpu._tables.advice import Advice, Run
from madgpu._tables.levels import Level
from madgpu._tables.tables import ASYMPTOTIC, shipped_factor
from madgpu._theory.histograms import Histograms


class _Estimate(Protocol):
    @property
    def factor(self) -> float: ...


class Simulation(Protocol):
    """`madgpu.Results`, which this layer cannot import."""

    def _run_for(self, estimator: Estimator) -> Run: ...

    def _estimate(self, n: int, estimator: Estimator) -> _Estimate: ...

    def _factor(self, n: int, estimator: Estimator) -> float: ...

    def _histograms(self, n: int, estimator: Estimator) -> Histograms: ...


Factors = str | float | Simulation


def is_simulation(factors: object) -> TypeGuard[Simulation]:
    return hasattr(factors, "_histograms")


@overload
def factor(
    n: int | np.integer[Any], estimator: Named = ..., *, factors: Factors = ...
) -> float: ...
@overload
def factor(
    n: ArrayLike, estimator: Named = ..., *, factors: Factors = ...
) -> float | FloatArray: ...
@public
def factor(
    n: ArrayLike, estimator: Named = "sm", *, factors: Factors = "madgpu"
) -> float | FloatArray:
    """Return the factor that makes an estimator unbiased for the σ of n normal values.

    Parameters
    ----------
    n : int or array_like
        The sample size, from 2 up.
    $estimator
    $factors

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
    chosen = estimator_to_look_up(estimator, factors)
    factor_at = scheme(factors, chosen)

    def found(sizes: list[int]) -> ArrayLike:
        with advice(factors, chosen, lambda: sizes):
            return list(map(factor_at, sizes))

    return for_each_size(found, n, least=2)


def estimator_to_look_up(estimator: Named, factors: object) -> Estimator:
    """Parse an estimator. Load a named function too, so that a run's results can recognise it.

    If it cannot be loaded, as on a machine that has only the checkpoint, its name must do.
    """
    chosen = parse_estimator(estimator)
    with suppress(UsageError):
        if is_simulation(factors) and is_loadable(chosen.name):
            return chosen.runnable()
    return chosen


def for_each_size(
    lookup: Callable[[list[int]], ArrayLike], n: ArrayLike, least: int
) -> float | FloatArray:
    sizes = np.asarray(on_host(n), dtype=object)
    found = np.asarray(lookup([_size(each, least) for each in sizes.flat]), float)
    return found.reshape(sizes.shape) if sizes.ndim else float(found[0])


def advice(
    factors: Factors,
    estimator: Estimator,
    sizes: Callable[[], Iterable[int]],
    levels: Sequence[Level] = (),
) -> Advice:
    if not is_simulation(factors):
        return Advice([estimator], sizes, levels)
    return Advice([estimator], sizes, levels, partial(factors._run_for, estimator))


def scheme(factors: Factors, estimator: Estimator) -> Callable[[int], float]:
    """Return the factor as a function of n. At n = 1 it is NaN, unless `factors` is a number."""
    if is_number(factors):
        if not 0 < (number := float(factors)) < math.inf:
            raise UsageError(f"a factor must be a positive number, not {factors!r}")
        return lambda n: number
    lookup = _correction(factors, estimator)
    return lambda n: lookup(n) if n > 1 else math.nan


def _correction(factors: Factors, estimator: Estimator) -> Callable[[int], float]:
    if is_simulation(factors):
        return lambda n: float(factors._estimate(n, estimator).factor)
    # A cache must not keep a user's function alive.
    return (_named.__wrapped__ if estimator.is_users else _named)(str(factors), estimator)


@lru_cache
def _named(factors: str, estimator: Estimator) -> Callable[[int], float]:
    name = re.sub(r"[\s_\u2013-]+", "-", factors.strip().lower())
    if name == "asymptotic":
        if estimator.is_users:
            raise UsageError(f"the limit of {estimator.name} is not known: pass it as a number")
        return lambda n: estimator.limit
    if name == "madgpu":
        return lru_cache(lambda n: shipped_factor(n, estimator))
    if name == "paper":
        if estimator not in STANDARD:
            raise UsageError(f"the paper has no factors for {estimator.name}: use factors='madgpu'")
        return partial(_paper, estimator)
    if name not in _SAMPLE_MEDIAN_ONLY:
        names = ", ".join(["madgpu", "paper", *_SAMPLE_MEDIAN_ONLY, "asymptotic"])
        raise UsageError(f"unknown factors {factors!r}: use {names}, a number, or a run's results")
    if estimator != SM:
        raise UsageError(
            f"the {name} factors are for the sample median only, not {estimator.name}: "
            "use factors='madgpu'"
        )
    return _SAMPLE_MEDIAN_ONLY[name]


def _size(value: object, least: int) -> int:
    if type(value) is int and value >= least:
        return value
    if (n := whole(value)) is not None and n >= least:
        return n
    raise UsageError(f"a sample size must be a whole number from {least} up, not {value!r}")


def _paper(estimator: Estimator, n: int) -> float:
    if n <= paper.LAST_IN_FULL:
        return paper.factors(estimator.name)[n]
    return two_term_formula(n, *paper.COEFFICIENTS[estimator.name])


def two_term_formula(n: int, alpha: float, beta: float) -> float:
    return ASYMPTOTIC / (1 + alpha * (1 / n) + beta * (1 / n) ** 2)


# The constants below are those that section 2.2 of the paper quotes from each author.


def _park(n: int) -> float:
    if n <= paper.LAST_IN_FULL:
        return paper.factors("park")[n]
    return two_term_formula(n, -0.76213, -0.86413)


def _hayes(n: int) -> float:
    if n < 9:
        raise UsageError(f"the hayes factors start at n = 9, not {n}: use factors='madgpu'")
    return two_term_formula(n, *((-0.7635, -0.565) if n % 2 else (-0.7612, -1.123)))


def _multiplier(up_to_9: tuple[float, ...], offset: float, n: int) -> float:
    return ASYMPTOTIC * (up_to_9[n - 2] if n <= 9 else 1 / (1 - offset * (1 / n)))


_SAMPLE_MEDIAN_ONLY: dict[str, Callable[[int], float]] = {
    "park": _park,
    "hayes": _hayes,
    "williams": partial(
        _multiplier, (1.197, 1.490, 1.360, 1.217, 1.189, 1.138, 1.127, 1.101), 0.801
    ),
    "croux-rousseeuw": partial(
        _multiplier, (1.196, 1.495, 1.363, 1.206, 1.200, 1.140, 1.129, 1.107), 0.8
    ),
}
