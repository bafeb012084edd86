"""Making a parent's table from a distribution object, and refusing those that have none."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from madgpu._arrays import Floats
from madgpu._errors import UsageError
from madgpu._parents.table import HIGH, IN_AN_OCTAVE, KNOTS, LOW, Parent

Quantiles = Callable[[Floats], ArrayLike]
NEAR_END = 4  # interquartile ranges. Values are measured from an end of the support that is so near


def quantile_functions(distribution: object) -> tuple[Quantiles, Quantiles] | None:
    """Return the quantile functions of the lower and the upper tail, in either style of SciPy's."""
    for names in ("ppf", "isf"), ("icdf", "iccdf"):
        lower, upper = (getattr(distribution, name, None) for name in names)
        if callable(lower) and callable(upper):
            return lower, upper
    return None


def tabulate(name: str, distribution: object, is_named: bool) -> Parent:
    """Make the table of an object that has quantile functions."""
    functions = quantile_functions(distribution)
    assert functions
    with evaluating(name):
        sides = [function(KNOTS.copy()) for function in functions]
        quantiles = np.array(sides, float).reshape(2, len(KNOTS))
    return as_parent(name, quantiles, is_named)


@contextmanager
def evaluating(name: str) -> Iterator[None]:
    """Silence a distribution's warnings about its far tails, and explain any failure."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise UsageError(
            f"the parent {name} gives no quantiles ({type(error).__name__}: {error}): make its "
            "functions take an array, and any density integrate to 1"
        ) from error


def as_parent(name: str, quantiles: Floats, is_named: bool) -> Parent:
    """Check the quantiles at the knots of each side, and make them a table."""
    if not np.isfinite(quantiles).all():
        raise UsageError(
            f"the parent {name} has quantiles that are not finite: they must be, for tails down to "
            f"{KNOTS[0]:.0e}. Check its parameters"
        )
    origin = _origin(quantiles)
    return replace(_checked(name, quantiles - origin, is_named), origin=origin)


def _origin(quantiles: Floats) -> float:
    """Choose where to measure values from, so that float32 keeps those that lie close together."""
    median, (low, high) = quantiles[LOW, -1], quantiles[:, -1 - IN_AN_OCTAVE]
    end = min(quantiles[:, 0], key=lambda each: abs(each - median))
    return float(end if abs(end - median) < NEAR_END * (high - low) else median)


def _checked(name: str, quantiles: Floats, is_named: bool) -> Parent:
    """Refuse quantiles that fall or stand still. Smooth over what is only rounding."""
    line = np.concatenate([quantiles[LOW], quantiles[HIGH, ::-1]])
    rising = np.maximum.accumulate(line)
    low, high = quantiles[:, -1 - IN_AN_OCTAVE]
    # The far tails of a numerical quantile function are noisy, and count for little.
    slack = (abs(high - low) + np.abs(line)) * np.maximum(
        1e-6, 1e-9 / np.append(KNOTS, KNOTS[::-1])
    )
    if (rising - line > slack).any():
        raise UsageError(
            f"the parent {name} has quantiles that are not increasing: check its parameters, and "
            "that both of its quantile functions describe one distribution"
        )
    quantiles = np.array([rising[: len(KNOTS)], rising[len(KNOTS) :][::-1]])
    parent = Parent(name, quantiles, is_named)
    if high == low:
        raise discrete(name)
    body = slice(len(KNOTS) - 1 - 4 * IN_AN_OCTAVE, len(KNOTS), 4)  # tails from 1/32 up
    if not np.diff(parent.kernel_table[:, body]).all():
        raise _too_steep(name) if _looks_continuous(quantiles[:, body]) else discrete(name)
    return parent


def _looks_continuous(quantiles: Floats) -> bool:
    """Tell whether quantiles stand still only where their steps have shrunk to rounding error."""
    steps = np.abs(np.diff(quantiles))
    smaller, larger = np.sort([steps[:, 1:], steps[:, :-1]], axis=0)
    return bool(larger.max(where=smaller == 0, initial=0) < 1e-12 * np.ptp(quantiles))


def _too_steep(name: str) -> UsageError:
    return UsageError(
        f"the parent {name} packs much of its weight into a range that is too narrow for "
        "floating-point numbers to resolve: transform the data and the parent to spread it out. "
        "The logarithms of gamma(a) values, for instance, follow loggamma(a)"
    )


def discrete(name: str) -> UsageError:
    return UsageError(
        f"the parent {name} is discrete, or puts much weight on one value: give the continuous "
        "distribution that was rounded, and pass the step to the library as `resolution`"
    )
