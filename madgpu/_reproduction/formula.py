"""The paper's formula for n > 100: C_n = C_inf / (1 + α/n + β/n²)."""

import math
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from madgpu._checks.comparison import paper_se
from madgpu._reports.drawing import FACTOR, SIZE, STYLES, log_sizes, panels
from madgpu._reproduction.section import (
    DIFFERS,
    REPRODUCED,
    Finding,
    Plot,
    Record,
    Section,
    Table,
    agreement,
)
from madgpu._results.results import Results
from madgpu._tables import paper
from madgpu._tables.factors import two_term_formula
from madgpu._tables.tables import ASYMPTOTIC

RANGES = {"stated": range(101, 501), "actual": range(100, 1001)}
STATED_ERROR = 0.000061  # the largest that the paper reports for 500 < n <= 3000
METHOD = (
    "Unweighted least squares of C∞/Cₙ − 1 on 1/n and 1/n², on the printed tables and on ours. "
    "The paper's text gives the range as 100 < n ≤ 500 (stated); its code uses 100 ≤ n ≤ 1000 "
    "(actual). The paper fitted unrounded factors, so a fit to its rounded tables differs a little."
)

Points = dict[int, tuple[float, float]]  # a factor and its error, by n


def fit(column: str, points: Points, sizes: range) -> dict[str, float]:
    """Fit α and β. Return them with their standard errors and the errors of their predictions."""
    n = np.array([size for size in points if size in sizes])
    factor, error = np.transpose([points[size] for size in n])
    solver = np.linalg.pinv(np.column_stack([1 / n, 1 / n**2]))
    alpha, beta = solver @ (ASYMPTOTIC / factor - 1)
    covariance = solver * (error * ASYMPTOTIC / factor**2) ** 2 @ solver.T
    gap = np.array(paper.COEFFICIENTS[column]) - (alpha, beta)
    errors = {size: abs(two_term_formula(size, alpha, beta) - points[size][0]) for size in points}
    return {
        "alpha": alpha,
        "alpha_se": math.sqrt(covariance[0, 0]),
        "beta": beta,
        "beta_se": math.sqrt(covariance[1, 1]),
        "printed_alpha": paper.COEFFICIENTS[column][0],
        "printed_beta": paper.COEFFICIENTS[column][1],
        "printed_z": math.sqrt(gap @ np.linalg.solve(covariance, gap)),
        "error_inside": max(error for size, error in errors.items() if size in sizes),
        "error_beyond": max(
            (error for size, error in errors.items() if size > sizes[-1]), default=math.nan
        ),
    }


def section(results: Results) -> Section:
    data: dict[tuple[str, str], Points] = {
        ("printed", column): {
            n: (value, paper.ROUNDING_SD) for n, value in paper.factors(column).items()
        }
        for column in paper.COEFFICIENTS
    }
    for row in results:
        # With the paper's noise too, which its coefficients carry.
        data.setdefault(("madgpu", row.estimator), {})[row.n] = row.factor, paper_se(row)
    rows: list[Record] = [
        {"data": source, "estimator": column, "range": name, **fit(column, points, sizes)}
        for ((source, column), points), (name, sizes) in product(data.items(), RANGES.items())
    ]

    def z(source: str, name: str) -> list[float]:
        return [row["printed_z"] for row in rows if (row["data"], row["range"]) == (source, name)]

    def worst_prediction(source: str) -> float:
        return max(
            abs(two_term_formula(n, *paper.COEFFICIENTS[name]) - value)
            for name in results.estimators
            for n, (value, _) in data[source, name].items()
            if n > 500
        )

    actual = agreement(
        "Table 14: α and β are a fit to the printed factors, over the actual range",
        z("printed", "actual"),
    )
    squares = {name: sum(each**2 for each in z("printed", name)) for name in RANGES}
    printed_error = worst_prediction("printed")
    findings = [
        actual,
        agreement(
            "The fit was over the stated range, rather than the actual one",
            z("printed", "stated"),
            precise=actual.verdict == DIFFERS,
            more=f"Over all four fits, χ² is {squares['stated']:.1f} for the stated range and "
            f"{squares['actual']:.1f} for the actual one, on 8 degrees of freedom.",
        ),
        agreement(
            "Table 14: α and β are a fit to madgpu's factors, over the actual range",
            z("madgpu", "actual"),
        ),
        Finding(
            f"The formula is within {STATED_ERROR:.6f} of the paper's factors for 500 < n ≤ 3000",
            REPRODUCED if abs(printed_error - STATED_ERROR) <= paper.ROUNDING else DIFFERS,
            f"It is within {printed_error:.6f} of the rounded tables, and "
            f"{worst_prediction('madgpu'):.6f} of madgpu's factors.",
        ),
    ]
    caption = (
        "Figure 6: madgpu's factors (points) and the formula refitted to them (lines), with the "
        "errors of that fit (filled) and of the paper's coefficients (hollow)."
    )
    table = Table(
        "formula", "Fits, with the largest prediction errors inside and beyond each range.", rows
    )
    return Section(
        "The formula for n > 100",
        METHOD,
        findings,
        [Plot("figure6_formula", caption, _figure(results, rows))],
        [table],
    )


def _figure(results: Results, fits: list[Record]) -> Figure:
    figure, (curves, errors) = panels(2, 1, 7, sharex=True)
    sizes = [n for n in results.sizes if n > 100]
    for row in fits:
        if (row["data"], row["range"]) == ("madgpu", "actual"):
            name = row["estimator"]
            look: dict[str, Any] = {**STYLES[name], "linestyle": "", "markersize": 4}
            actual = np.array([results.estimate(n, name).factor for n in sizes])
            refitted, printed = (
                [two_term_formula(n, *pair) for n in sizes]
                for pair in ((row["alpha"], row["beta"]), paper.COEFFICIENTS[name])
            )
            curves.plot(sizes, actual, **look)
            curves.plot(sizes, refitted, color=look["color"], linewidth=0.8)
            filled: dict[str, Any] = {"label": f"{look['label']}, refitted"}
            errors.plot(sizes, refitted - actual, **look | filled)
            hollow: dict[str, Any] = {
                "markerfacecolor": "none",
                "markersize": 6,
                "label": f"{look['label']}, paper's α and β",
            }
            errors.plot(sizes, printed - actual, **look | hollow)
    errors.axhline(0, color="0.3", linewidth=0.8)
    log_sizes(errors, [100, 200, 500, 1000, 2000, 3000])
    curves.set(ylabel=FACTOR)
    errors.set(xlabel=SIZE, ylabel="Predicted − actual")
    curves.legend()
    errors.legend(ncols=3)
    return figure
