"""Looking up a normal factor, by any of the schemes that the paper lists."""

import math
import re
from collections.abc import Callable
from functools import lru_cache, partial

from madgpu._arrays import is_number
from madgpu._errors import UsageError
from madgpu._estimators import SM, STANDARD, Estimator
from madgpu._tables import paper
from madgpu._tables.tables import ASYMPTOTIC, shipped_factor


def scheme(factors: object, estimator: Estimator) -> Callable[[int], float]:
    """Return the factor as a function of n. At n = 1 it is NaN, unless `factors` is a number."""
    if is_number(factors):
        if not 0 < (number := float(factors)) < math.inf:
            raise UsageError(f"a factor must be a positive number, not {factors!r}")
        return lambda n: number
    # A cache must not keep a user's function alive.
    lookup = (_named.__wrapped__ if estimator.is_users else _named)(str(factors), estimator)
    return lambda n: lookup(n) if n > 1 else math.nan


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
