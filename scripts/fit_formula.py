"""Fit the formula for sizes above 100 to the shipped table, and test it on sizes it never saw.

    python scripts/fit_formula.py

tests/data/held_out.csv comes from `make table`, and is read only after the fit.
"""

import csv
import json
from pathlib import Path

import numpy as np

from madgpu._theory.estimators import HD, THD_SQRT, Estimator
from madgpu._theory.tables import (
    ASYMPTOTIC,
    DATA,
    formula_factor,
    formula_terms,
    simulated_factors,
)

HELD_OUT = Path(__file__).parents[1] / "tests" / "data" / "held_out.csv"
FIRST_FITTED = 80


def fit(estimator: Estimator) -> list[float]:
    """Least squares, each size weighted by its standard error."""
    points = [
        (formula_terms(n, estimator), ASYMPTOTIC / factor - 1, se)
        for (name, n), (factor, se) in simulated_factors().items()
        if name == estimator.name and n >= FIRST_FITTED
    ]
    terms, excess, se = (np.array(column) for column in zip(*points, strict=True))
    solution = np.linalg.lstsq(terms / se[:, None], excess / se, rcond=None)[0]
    return [float(f"{value:.8g}") for value in solution]


def held_out_errors(estimator: Estimator) -> dict[int, float]:
    with HELD_OUT.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["estimator"] == estimator.name]
    return {int(r["n"]): formula_factor(int(r["n"]), estimator) - float(r["factor"]) for r in rows}


def main() -> None:
    fitted = {estimator.name: fit(estimator) for estimator in (HD, THD_SQRT)}
    table = {"command": "python scripts/fit_formula.py", **fitted}
    (DATA / "formula.json").write_text(json.dumps(table, indent=1) + "\n")
    for estimator in HD, THD_SQRT:
        errors = held_out_errors(estimator)
        print(estimator.name, *(f"{n}: {error:+.1e}" for n, error in errors.items()), sep="  ")


if __name__ == "__main__":
    main()
