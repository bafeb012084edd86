"""Simulate the shipped factors and histograms of Qn, Sn and Shamos. It can be resumed.

    python scripts/pairwise_tables.py

It ends by comparing them with the closed forms, and with sizes that the series were not fitted on.
"""

import json
import math
from functools import partial

import numpy as np
from tail_tables import save_histograms

import madgpu
from madgpu._estimators import PAIRWISE, Estimator
from madgpu._tables.tables import DATA, simulated_factor

RELATIVE_ERROR = 1e-5
LAST_TABULATED, FIRST_FITTED = 32, 21
PAIRS = [n + odd for n in (48, 56, 66, 80, 100, 130) for odd in (0, 1)]
REPETITIONS = {
    **dict.fromkeys([2, 3], 10**8),
    **{n: (14 if n <= 12 else 11) * 10**8 // n for n in range(4, LAST_TABULATED + 1)},
    **dict.fromkeys([*range(33, 42), *PAIRS], 10**7),
    **dict.fromkeys([180, 181, 260, 261], 5 * 10**6),
}
# For the series alone: they have too few samples for the rarest tails.
LARGE = 400, 401, 700, 701, 1500, 1501
# Of 1/n, in C_inf / C_n - 1 at one parity. Whole powers do not fit Sn.
POWERS = {"qn": (1, 2, 3), "sn": (1, 1.5, 2, 2.5, 3, 4), "shamos": (1, 2, 3)}
HELD_OUT = 45, 75, 150, 555, 2222

# Two values have one difference. Of three, Qn and Sn are the smaller gap, and Shamos the larger.
SMALLER_GAP = (6 - 3 * math.sqrt(3)) / math.sqrt(math.pi)
CLOSED_FORMS = {(name, 2): math.sqrt(math.pi) / 2 for name in ("qn", "sn", "shamos")} | {
    ("qn", 3): 1 / SMALLER_GAP,
    ("sn", 3): 1 / SMALLER_GAP,
    ("shamos", 3): 1 / (3 / math.sqrt(math.pi) - SMALLER_GAP),
}

simulate = partial(madgpu.simulate, estimators="qn,sn,shamos")


def simulated() -> madgpu.Results:
    """Run the simulation, and extend each tabulated size until it meets RELATIVE_ERROR."""
    run = partial(simulate, "pairwise.h5", seed=1993, distribution=True)
    for n, repetitions in REPETITIONS.items():
        results = run(n=n, repetitions=repetitions)
    for n in range(2, LAST_TABULATED + 1):
        while (
            max((row := results.estimate(n, e.name)).se / row.factor for e in PAIRWISE)
            > RELATIVE_ERROR
        ):
            results = run(n=n, repetitions=row.repetitions + 500_000)
    return results


def simulated_large() -> madgpu.Results:
    for n in LARGE:
        results = simulate("pairwise_large.h5", n=n, repetitions=15 * 10**8 // n, seed=1993)
    return results


def series(found: list[madgpu.Estimate], estimator: Estimator, parity: int) -> dict[str, object]:
    """Fit the series for one estimator and parity, by weighted least squares."""
    own = [row for row in found if row.estimator == estimator.name]
    rows = [row for row in own if row.n >= FIRST_FITTED and row.n % 2 == parity]
    errors = np.array([estimator.limit * row.se / row.factor**2 for row in rows])
    terms = np.power([[1 / row.n] for row in rows], POWERS[estimator.name]) / errors[:, None]
    excess = np.array([estimator.limit / row.factor - 1 for row in rows]) / errors
    solver = np.linalg.pinv(terms)
    misfit = np.sum((terms @ solver @ excess - excess) ** 2)
    print(f"{estimator.name}, parity {parity}: χ² = {misfit:.1f} on {len(rows) - terms.shape[1]}")
    return {"coefficients": (solver @ excess).tolist(), "covariance": (solver @ solver.T).tolist()}


def save(results: madgpu.Results, large: madgpu.Results) -> None:
    table: dict[str, object] = {"command": "python scripts/pairwise_tables.py"}
    for estimator in PAIRWISE:
        rows = [results.estimate(n, estimator.name) for n in range(2, LAST_TABULATED + 1)]
        table[estimator.name] = {
            "factors": [round(row.factor, 8) for row in rows],
            "errors": [float(f"{row.se:.5g}") for row in rows],
            "powers": POWERS[estimator.name],
            "series": [series([*results, *large], estimator, parity) for parity in (0, 1)],
        }
    (DATA / "pairwise.json").write_text(json.dumps(table, indent=1) + "\n")
    save_histograms(results, "pairwise_tails.npz")


def check() -> None:
    for n in HELD_OUT:
        results = simulate("held_out.h5", n=n, repetitions=6 * 10**8 // n, seed=1976)
    for estimator in PAIRWISE:
        name, shipped = estimator.name, {n: simulated_factor(n, estimator) for n in range(2, 3000)}
        rows = [results.estimate(n, name) for n in HELD_OUT]
        z = [
            (row.factor - shipped[row.n][0]) / math.hypot(row.se, shipped[row.n][1]) for row in rows
        ]
        gap = max(abs(shipped[n][0] - CLOSED_FORMS[name, n]) for n in (2, 3))
        print(
            f"{name}: relative error up to {max(se / each for each, se in shipped.values()):.1e};",
            f"closed forms within {gap:.0e};",
            "held out, in standard errors:",
            *(f"{each:+.1f}" for each in z),
        )


if __name__ == "__main__":
    save(simulated(), simulated_large())
    check()
