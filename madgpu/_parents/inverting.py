"""Quantiles at a table's knots, for distributions that have no quick quantile function."""

from collections.abc import Callable

import numpy as np

from madgpu._arrays import Floats
from madgpu._parents.table import IN_AN_OCTAVE, KNOTS

Curve = Callable[[Floats], Floats]
# A density is integrated out to e^300 quartiles, or up to e^-300 of the way from a finite end.
FURTHEST = 300
MASS_TOLERANCE = 1e-3


def quantiles_from_tails(search: Curve, tail: Curve) -> Floats:
    """Search for a quantile in each octave, then close in on all the others by interpolation."""
    p, x = KNOTS[::IN_AN_OCTAVE], search(KNOTS[::IN_AN_OCTAVE])
    for _ in range(3):
        guesses = np.interp(np.log(KNOTS), np.log(p), x)
        p, order = np.unique(np.append(p, np.fmax(tail(guesses), KNOTS[0] / 2)), return_index=True)
        x = np.append(x, guesses)[order]
        # A numerical integral can fail at one point. A running median changes nothing else.
        x[1:-1] = np.median([x[:-2], x[1:-1], x[2:]], axis=0)
    return np.asarray(np.interp(np.log(KNOTS), np.log(p), x))


def quantiles_from_density(
    density: Curve, quartiles: Floats, support: tuple[float, float]
) -> Floats:
    """Integrate a density from each end of its support to the median, and invert both tails.

    SciPy's own integrals have an absolute error near 1e-8, which is more than a far tail holds.
    """
    low, median, high = quartiles
    sides = [
        _one_side(density, median, quartile, end)
        for quartile, end in zip((low, high), support, strict=True)
    ]
    return np.array(sides)


def _one_side(density: Curve, median: float, quartile: float, end: float) -> Floats:
    from scipy.integrate import solve_ivp

    def place(u: Floats) -> tuple[Floats, Floats]:
        """Map u from 0 up to a point between the median and the end. Return its speed too."""
        t, reach = np.expm1(u), quartile - median
        if np.isinf(end):
            return median + reach * np.sinh(t), abs(reach) * np.cosh(t) * (1 + t)
        left = (end - median) * np.exp(-t)
        return end - left, np.abs(left) * (1 + t)

    def slope(u: float, _: Floats) -> Floats:
        x, speed = place(np.array([u]))
        return -np.nan_to_num(density(x) * speed, posinf=0)

    steps = np.linspace(np.log1p(FURTHEST), 0, 2**15)
    solved = solve_ivp(
        slope, (steps[0], 0), [0.0], t_eval=steps, rtol=1e-9, atol=1e-17, max_step=0.02
    )
    tails = np.maximum.accumulate(solved.y[0])
    if not (solved.success and abs(tails[-1] - 0.5) < MASS_TOLERANCE):
        raise ArithmeticError(
            f"its density puts {tails[-1]:.3g} on one side of the median that SciPy finds"
        )
    return place(np.interp(np.log(KNOTS), np.log(np.fmax(tails / tails[-1] / 2, 1e-300)), steps))[0]
