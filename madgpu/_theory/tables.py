"""The exact factors: from the shipped table, from its series, or by quadrature on demand."""

import csv
import json
from functools import cache
from pathlib import Path
from typing import Any

from scipy.special import ndtri

from madgpu._theory.estimators import SM, STANDARD, Estimator
from madgpu._theory.exact import mean_mad
from madgpu._theory.series import size_terms, spread_terms

DATA = Path(__file__).parent / "data"
ASYMPTOTIC = 1 / float(ndtri(0.75))
LAST_TABULATED = {"sm": 100, "hd": 300, "thd-sqrt": 300}
LAST_INTEGRATED = 10_000  # for a custom width: the quadrature takes a second or two here
ALL_ALIKE = 10**9  # from this size, every estimator's factor is within 5e-10 of the others'

_integrated: dict[tuple[int, Estimator], float] = {}


@cache
def read_csv(name: str) -> list[dict[str, str]]:
    with (DATA / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(line for line in file if not line.startswith("#")))


@cache
def _read_json(name: str) -> Any:
    return json.loads((DATA / name).read_text(encoding="utf-8"))


def exact_factor(n: int, estimator: Estimator = SM) -> float:
    """Within 1e-9, for any n from 2 up. It takes no time if `is_at_hand`."""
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
    return estimator in STANDARD or n > LAST_INTEGRATED or (n, estimator) in _integrated


def _dot(coefficients: list[float], terms: list[float]) -> float:
    return sum(c * term for c, term in zip(coefficients, terms, strict=True))
