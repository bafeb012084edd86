"""Fit the kernel's logarithm and normal quantile, and print kernels/coefficients.h.

    python scripts/fit_polynomials.py > kernels/coefficients.h

The fits are least squares rather than minimax: an error that averages to zero leaves a mean
unbiased. A change to any coefficient changes every repetition, so it needs a new stream version.
scripts/measure_errors.py measures the result in float32.
"""

from textwrap import fill
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval, polyvander
from numpy.typing import NDArray
from scipy.special import ndtri

Vector = NDArray[np.floating[Any]]

TAIL_BELOW = 2.0**-10  # p (1 - p) under which the tail polynomial serves: 0.2% of all values
SMALLEST = 2.0**-28  # stands in for a probability that the kernel has rounded to 0
TAIL_CENTRE = 4.0  # keeps the tail polynomial's argument small


def chebyshev_nodes(low: float, high: float) -> Vector:
    angles = np.pi * (np.arange(2000) + 0.5) / 2000
    return np.asarray(low + (high - low) * (1 - np.cos(angles)) / 2)


def solve_in_float32(basis: Vector, target: Vector) -> Vector:
    """Solve by least squares, rounding one coefficient at a time so the rest absorb its error."""
    rounded: list[float] = []
    for column in range(basis.shape[1]):
        norms = np.linalg.norm(basis[:, column:], axis=0)
        solution = np.linalg.lstsq(basis[:, column:] / norms, target, rcond=None)[0] / norms
        rounded.append(float(np.float32(solution[0])))
        target = target - rounded[-1] * basis[:, column]
    return np.array(rounded)


def quantile_slope(r: Vector) -> Vector:
    """Return the normal quantile of p divided by 2p - 1, as a function of r = p (1 - p)."""
    root = np.sqrt(1 - 4 * r)
    return np.asarray(-ndtri(2 * r / (1 + root)) / root)


def fit_logarithm(degree: int = 8) -> Vector:
    """Fit 1 + log2(1 + t) - t on [0, 1], pinned to 1 at both ends so that octaves join."""
    t = (np.arange(4000) + 0.5) / 4000
    weight = (t * (1 - t)) ** -0.25
    basis = polyvander(t, degree - 2) * (t * (1 - t) * weight)[:, None]
    inner = np.linalg.lstsq(basis, (np.log2(1 + t) - t) * weight, rcond=None)[0]
    # On a grid of 2^-24 the coefficients are exact in float32, and so is their zero sum.
    inner = np.round(inner * 2.0**24) / 2.0**24
    return np.concatenate([[1.0], np.convolve(inner, [1.0, -1.0])])


def fit_centre(degree: int = 6) -> tuple[Vector, Vector]:
    """Fit `quantile_slope` by a ratio of polynomials in r, with Sanathanan-Koerner reweighting."""
    r = np.exp(chebyshev_nodes(np.log(TAIL_BELOW), np.log(0.25)))
    slope, powers = quantile_slope(r), polyvander(r, degree)
    basis = np.hstack([powers, -slope[:, None] * powers[:, :-1]])
    # Common values count for more, and most of all the quartiles (r = 3/16), where the MAD lies.
    importance = r**0.35 * (1 + 6 * np.exp(-(((r - 3 / 16) / 0.03) ** 2)))
    denominator = np.ones(1)
    for _ in range(20):
        weight = importance / (slope * polyval(r, denominator))
        solution = solve_in_float32(basis * weight[:, None], slope * powers[:, -1] * weight)
        denominator = np.append(solution[degree + 1 :], 1.0)
    return solution[: degree + 1], denominator


def fit_tail(degree: int = 6) -> Vector:
    """Fit `quantile_slope` in the tail by a polynomial in sqrt(-log2 r) - TAIL_CENTRE."""
    z = chebyshev_nodes(*np.sqrt(-np.log2([TAIL_BELOW, SMALLEST])))
    return solve_in_float32(polyvander(z - TAIL_CENTRE, degree), quantile_slope(2.0 ** -(z * z)))


def horner(name: str, coefficients: Vector) -> str:
    values = ", ".join(f"{np.float32(value)!s}f" for value in coefficients[::-1])
    call = fill(f"horner<COUNT>(x, y, {values});", 96, subsequent_indent=" " * 18)
    return f"template <int COUNT>\nINLINE void {name}(const Float* x, Float* y) {{\n    {call}\n}}"


def main() -> None:
    numerator, denominator = fit_centre()
    print(
        "// The output of scripts/fit_polynomials.py, which says what each polynomial fits.",
        f"constexpr float TAIL_BELOW = {TAIL_BELOW}f;\n"
        f"constexpr float SMALLEST = {SMALLEST}f;\n"
        f"constexpr float TAIL_CENTRE = {TAIL_CENTRE}f;",
        horner("log2_correction", fit_logarithm()),
        horner("centre_numerator", numerator),
        horner("centre_denominator", denominator),
        horner("tail_polynomial", fit_tail()),
        sep="\n\n",
    )


if __name__ == "__main__":
    main()
