"""madgpu's own factors: exact for the sample median, simulated for HD and THD-SQRT."""

import csv
import json
import math
from functools import cache
from pathlib import Path
from typing import Any

from scipy.special import ndtri

from madgpu._theory.estimators import THD_SQRT, Estimator

DATA = Path(__file__).parent / "data"
ASYMPTOTIC = 1 / float(ndtri(0.75))
LAST_TABULATED = 100  # every size up to here is in the tables


@cache
def read_csv(name: str) -> list[dict[str, str]]:
    with (DATA / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(line for line in file if not line.startswith("#")))


@cache
def _read_json(name: str) -> Any:
    return json.loads((DATA / name).read_text(encoding="utf-8"))


def exact_factor(n: int) -> float:
    """The sample median's factor, from scripts/exact_factors.py."""
    table = _read_json("exact.json")
    if n <= LAST_TABULATED:
        return float(table["factors"][str(n)])
    series: list[float] = table["odd" if n % 2 else "even"]
    return ASYMPTOTIC / (1 + sum(c * (1 / n) ** power for power, c in enumerate(series, 1)))


@cache
def simulated_factors() -> dict[tuple[str, int], tuple[float, float]]:
    """(factor, standard error) by (estimator, n)."""
    return {
        (row["estimator"], int(row["n"])): (float(row["factor"]), float(row["se"]))
        for row in read_csv("factors.csv")
    }


def formula_terms(n: int, estimator: Estimator) -> list[float]:
    """The functions of n that scripts/fit_formula.py combines into C_inf / C_n - 1."""
    x = 1 / n
    terms = [x, x**1.5, x**2]
    if estimator == THD_SQRT:
        # The window's ends move between ranks, and the variance of its weights ripples with them.
        phase = (n - math.sqrt(n)) / 2 % 1 if n < 2**52 else 0.0
        terms.append((phase * phase - phase + 1 / 6) * x**2)
    return terms


def formula_factor(n: int, estimator: Estimator) -> float:
    coefficients: list[float] = _read_json("formula.json")[estimator.name]
    terms = zip(coefficients, formula_terms(n, estimator), strict=True)
    return ASYMPTOTIC / (1 + sum(c * term for c, term in terms))
