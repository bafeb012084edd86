"""Making a parent's table from a distribution object, and refusing those that have none."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from madgpu._arrays import Floats
from madgpu._errors import UsageError
from madgpu._parents.table import HIGH, IN_AN_OCTAVE, KNOTS, LOW, Parent

Function = Callable[[Floats], Any]
NEAR_END = 4  # interquartile ranges. Values are measured from an end of the support that is so near


def quantile_functions(distribution: object) -> tuple[Function, Function] | None:
    """Return the quantile functions of the lower and the upper tail, in either style of SciPy's."""
    for names in ("ppf", "isf"), ("icdf", "iccdf"):
        lower, upper = (getattr(distribution, name, None) for name in names)
        if callable(lower) and callable(upper):
            return lower, upper
    return None


def tabulate(name: str, distribution: Any, is_named: bool, inverts: bool = False) -> Parent:
    """Make the table. With `inverts`, use the distribution function, at all the knots at once."""
    functions = quantile_functions(distribution)
    assert functions
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            if inverts:
                sides = list(map(_inverted, functions, (distribution.cdf, distribution.sf)))
            else:
                sides = [function(KNOTS.copy()) for function in functions]
            quantiles = np.array(sides, float).reshape(2, len(KNOTS))
    except Exception as error:
        raise UsageError(
            f"the parent {name} gives no quantiles ({type(error).__name__}: {error}): make its "
            "quantile functions take an array of probabilities"
        ) from error
    if not np.isfinite(quantiles).all():
        raise UsageError(
            f"the parent {name} has quantiles that are not finite: they must be, for tails down to "
            f"{KNOTS[0]:.0e}. Check its parameters"
        )
    return _checked(name, quantiles - _origin(quantiles), is_named)


def _inverted(search: Function, tail: Function) -> Floats:
    """Search for a quantile in each octave, then close in on all the others by interpolation."""
    p, x = KNOTS[::IN_AN_OCTAVE], np.asarray(search(KNOTS[::IN_AN_OCTAVE]))
    for _ in range(3):
        guesses = np.interp(np.log(KNOTS), np.log(p), x)
        p, order = np.unique(np.append(p, np.fmax(tail(guesses), KNOTS[0] / 2)), return_index=True)
        x = np.append(x, guesses)[order]
        # A numerical integral can fail at one point. A running median changes nothing else.
        x[1:-1] = np.median([x[:-2], x[1:-1], x[2:]], axis=0)
    return np.asarray(np.interp(np.log(KNOTS), np.log(p), x))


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
    if high == low or not np.diff(parent.kernel_table[:, -2 - 4 * IN_AN_OCTAVE : -1 : 4]).all():
        raise discrete(name)
    return parent


def discrete(name: str) -> UsageError:
    return UsageError(
        f"the parent {name} is discrete, or puts much weight on one value: give the continuous "
        "distribution that was rounded, and pass the step to the library as `resolution`"
    )
