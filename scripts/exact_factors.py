"""Write the table of exact factors, and fit the series that continue it.

    python scripts/exact_factors.py

It ends by printing each series' largest error at sizes that it was not fitted on.
"""

import json
from collections.abc import Sequence
from functools import cache

import numpy as np

from madgpu._estimators import HD, SM, STANDARD, THD_SQRT, Estimator, parse_estimator
from madgpu._tables import tables
from madgpu._tables.series import size_terms, spread_terms
from madgpu._tables.tables import ASYMPTOTIC, DATA, LAST_TABULATED
from madgpu._theory.exact import mean_mad
from madgpu._theory.quadrature import mean_weighted_deviations

HELD_OUT = (301, 304, 333, 555, 1234, 4097, 10_001, 10_002, 30_003, 100_000)
HELD_OUT_WIDTHS = ("thd:0.001", "thd:0.007", "thd:0.025", "thd:0.3")


@cache
def integrated(n: int, estimator: Estimator = SM) -> float:
    """Integrate a factor: the sample median's by its own quadrature, others by the general one."""
    if estimator == SM:
        return 1 / mean_weighted_deviations(n, SM.weights(n), refinement=2)
    return 1 / mean_mad(n, estimator.weights(n))


def least_squares(terms: Sequence[list[float]], values: Sequence[float]) -> list[float]:
    scale = np.abs(terms).max(axis=0)
    solution = np.linalg.lstsq(terms / scale, values, rcond=None)[0] / scale
    return [float(f"{value:.12g}") for value in solution]


def fit_sizes(estimator: Estimator, sizes: list[int]) -> list[float]:
    excess = [ASYMPTOTIC / integrated(n, estimator) - 1 for n in sizes]
    return least_squares([size_terms(n, estimator) for n in sizes], excess)


def fit_spread() -> list[float]:
    cases = [
        (n, parse_estimator(f"thd:{width / n**0.5}"))
        for n in (3000, 5001, 8000, 14_001)
        for width in (0.1, 0.3, 0.7, 1.2, 2, 3, 4, 9)
    ]
    excess = [ASYMPTOTIC / integrated(*case) - ASYMPTOTIC / integrated(case[0]) for case in cases]
    return least_squares([spread_terms(*case) for case in cases], excess)


def main() -> None:
    even = [2 * int(n) for n in np.geomspace(45, 5000, 30)]
    sizes = [int(n) for n in np.geomspace(280, 6000, 40)]
    table = {
        "command": "python scripts/exact_factors.py",
        "series": {
            "even": fit_sizes(SM, even),
            "odd": fit_sizes(SM, [n + 1 for n in even]),
            **{estimator.name: fit_sizes(estimator, sizes) for estimator in (HD, THD_SQRT)},
            "spread": fit_spread(),
        },
        "factors": {
            e.name: [round(integrated(n, e), 12) for n in range(2, LAST_TABULATED[e.name] + 1)]
            for e in STANDARD
        },
    }
    (DATA / "exact.json").write_text(json.dumps(table, indent=1) + "\n")

    assert not set(HELD_OUT) & set(sizes)
    for estimator in *STANDARD, *map(parse_estimator, HELD_OUT_WIDTHS):
        served = [n for n in HELD_OUT if tables.is_at_hand(n, estimator)]
        errors = [tables.exact_factor(n, estimator) - integrated(n, estimator) for n in served]
        print(f"{estimator.name}: {max(map(abs, errors)):.1e}", flush=True)


if __name__ == "__main__":
    main()
