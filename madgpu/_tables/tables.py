"""The factors that need no run: from a shipped table, from its series, or by quadrature."""

import csv
import json
import math
from functools import cache
from pathlib import Path
from typing import Any

from madgpu._errors import Lacking
from madgpu._estimators import HD, SM, STANDARD, Estimator
from madgpu._tables.series import size_terms, spread_terms
from madgpu._theory.exact import mean_mad

DATA = Path(__file__).parent / "data"
ASYMPTOTIC = SM.limit
LAST_TABULATED = {"sm": 100, "hd": 300, "thd-sqrt": 300}
LAST_INTEGRATED = 3000  # for a custom width: the quadrature takes up to a second here
UNTRIMMED = 6.5  # a width of so many 1/√n trims under 1e-10 of Harrell-Davis's weight
ALL_ALIKE = 10**9  # from this size, every estimator's factor is within 5e-10 of the others'

_integrated: dict[tuple[int, Estimator], float] = {}


@cache
def read_csv(name: str) -> list[dict[str, str]]:
    with (DATA / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(line for line in file if not line.startswith("#")))


@cache
def _read_json(name: str) -> Any:
    return json.loads((DATA / name).read_text(encoding="utf-8"))


def is_shipped(estimator: Estimator) -> bool:
    """Tell whether an estimator's factors are known without a run."""
    return estimator.is_mad or estimator.name in _read_json("pairwise.json")


def shipped_factor(n: int, estimator: Estimator) -> float:
    return exact_factor(n, estimator) if estimator.is_mad else simulated_factor(n, estimator)[0]


def simulated_factor(n: int, estimator: Estimator) -> tuple[float, float]:
    """Return a factor from scripts/pairwise_tables.py, with its standard error."""
    if not is_shipped(estimator):
        raise Lacking(f"no shipped table has {estimator.name}")
    table = _read_json("pairwise.json")[estimator.name]
    if n - 2 < len(table["factors"]):
        return table["factors"][n - 2], table["errors"][n - 2]
    series, terms = table["series"][n % 2], [(1 / n) ** power for power in table["powers"]]
    factor = estimator.limit / (1 + _dot(series["coefficients"], terms))
    variance = _dot([_dot(row, terms) for row in series["covariance"]], terms)
    return factor, factor * math.sqrt(variance)


def exact_factor(n: int, estimator: Estimator = SM) -> float:
    """Return a MAD's factor within 1e-9, for any n from 2 up. This is quick if `is_at_hand`."""
    estimator = _simplest(n, estimator)
    if estimator not in STANDARD and n <= LAST_INTEGRATED:
        if (n, estimator) not in _integrated:
            _integrated[n, estimator] = 1 / mean_mad(n, estimator.weights(n))
        return _integrated[n, estimator]
    table = _read_json("exact.json")
    if n <= LAST_TABULATED.get(estimator.name, 0):
        return float(table["factors"][estimator.name][n - 2])
    if estimator in STANDARD:
        name = ("even", "odd")[n % 2] if estimator == SM else estimator.name
        return ASYMPTOTIC / (1 + _dot(table["series"][name], size_terms(n, estimator)))
    spread = _dot(table["series"]["spread"], spread_terms(n, estimator)) if n < ALL_ALIKE else 0.0
    return ASYMPTOTIC / (ASYMPTOTIC / exact_factor(n) + spread)


def is_at_hand(n: int, estimator: Estimator) -> bool:
    """Tell whether a factor can be had without a quadrature."""
    is_custom = estimator.is_mad and _simplest(n, estimator) not in STANDARD
    return not is_custom or n > LAST_INTEGRATED or (n, estimator) in _integrated


def _simplest(n: int, estimator: Estimator) -> Estimator:
    width = getattr(estimator, "width", None)
    return HD if width and n > (UNTRIMMED / width) * (UNTRIMMED / width) else estimator


def _dot(coefficients: list[float], terms: list[float]) -> float:
    return sum(c * term for c, term in zip(coefficients, terms, strict=True))
