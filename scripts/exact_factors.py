"""Write the exact sample-median factors, and the series that continues them.

python scripts/exact_factors.py
"""

import json

import numpy as np

from madgpu._theory.estimators import SM
from madgpu._theory.quadrature import mean_weighted_deviations
from madgpu._theory.tables import ASYMPTOTIC, DATA, LAST_TABULATED

TERMS = 5


def exact_factor(n: int) -> float:
    return 1 / mean_weighted_deviations(n, [SM.weights(n)], refinement=2)[0]


def fit_series(parity: int) -> list[float]:
    """The coefficients of 1/n, 1/n², ... in C_inf / C_n - 1."""
    n = 2 * np.geomspace(45, 5000, 30).astype(int) + parity
    excess = np.array([ASYMPTOTIC / exact_factor(int(size)) - 1 for size in n])
    powers = np.arange(1, TERMS + 1)
    scaled = np.linalg.lstsq((100 / n[:, None]) ** powers, excess, rcond=None)[0]
    return [float(f"{value:.12g}") for value in scaled * 100.0**powers]


def main() -> None:
    table = {
        "command": "python scripts/exact_factors.py",
        "even": fit_series(0),
        "odd": fit_series(1),
        "factors": {n: round(exact_factor(n), 12) for n in range(2, LAST_TABULATED + 1)},
    }
    (DATA / "exact.json").write_text(json.dumps(table, indent=1) + "\n")


if __name__ == "__main__":
    main()
