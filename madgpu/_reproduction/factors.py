"""Simulation 1: the factor tables, beside the paper's, Park's and the exact values."""

import math

from matplotlib.figure import Figure

from madgpu._checks.comparison import gaps, paper_se, printed_z, z_beyond_rounding
from madgpu._reports.drawing import FACTOR, SIZE, STYLES, log_sizes, panels
from madgpu._reproduction.generator import FIRST_AFFECTED
from madgpu._reproduction.section import (
    DIFFERS,
    REPRODUCED,
    Finding,
    Plot,
    Section,
    Table,
    agreement,
)
from madgpu._results.results import Estimate, Results
from madgpu._tables import paper

PARK_REPETITIONS = 10**7
PARK_GAP = 0.00065  # the largest that the paper reports between its table and Park's
METHOD = (
    "The paper's 417 factors beside their exact values, which come from quadrature. This run's "
    "simulation is the check on the quadrature, and gives the paper's own noise. A verdict first "
    "takes off what the paper's rounding to four decimals can explain, and measures the rest "
    "against that sampling noise. The plot counts the rounding as noise, so its largest "
    "gaps are smaller."
)


def section(results: Results, simulated: Results) -> Section:
    """Compare the printed factors with the exact `results`, and check those by simulation."""
    findings = []
    for number, name in enumerate(results.estimators, 5):
        for part, affected in (f"below {FIRST_AFFECTED}", False), (f"from {FIRST_AFFECTED}", True):
            rows = [
                r for r in results if r.estimator == name and (r.n >= FIRST_AFFECTED) == affected
            ]
            gap = max((paper.factors(name)[r.n] - r.factor for r in rows), key=abs)
            wrong = sum(round(r.factor, 4) != paper.factors(name)[r.n] for r in rows)
            findings.append(
                agreement(
                    f"Table {number}: {STYLES[name]['label']} factors, n {part}",
                    map(printed_z, rows),
                    more=f"{wrong} are not the rounded exact value. "
                    f"The largest difference is {gap:+.5f}.",
                )
            )
    park = {n: (value, results.estimate(n)) for n, value in paper.factors("park").items()}
    findings += [
        agreement(
            "Table 4: Park et al.'s factors, against the exact values",
            (z_beyond_rounding(v, r.factor, _park_se(r), paper.ROUNDING) for v, r in park.values()),
        ),
        _distance_from_park(),
        agreement(
            "A check on madgpu: its simulated factors match the exact values",
            (gap.z for gap in gaps(simulated)),
        ),
    ]
    plots = [
        Plot(
            "differences",
            "Printed factors minus the exact ones, as they are and in standard errors. The "
            "standard error covers the paper's noise and the rounding. The band is ±3.",
            _differences(results),
        ),
        Plot(
            "figure3_park",
            "Figure 3: Park et al.'s factors, with the exact values.",
            _park(results),
        ),
        Plot("figure4_factors", "Figure 4: the factors of the three estimators.", _curves(results)),
    ]
    table = Table(
        "simulation1",
        "Every factor. z is printed minus exact, in standard errors.",
        _rows(results, simulated),
    )
    return Section("Simulation 1: the factors", METHOD, findings, plots, [table])


def _park_se(row: Estimate) -> float:
    return row.plain_se * math.sqrt(row.repetitions / PARK_REPETITIONS)


def _gap(column: str, row: Estimate) -> tuple[float, float]:
    """Return the printed factor minus the exact one, and the same in standard errors."""
    theirs = _park_se(row) if column == "park" else paper_se(row)
    gap = paper.factors(column).get(row.n, math.nan) - row.factor
    return gap, gap / math.hypot(theirs, paper.ROUNDING_SD)


def _distance_from_park() -> Finding:
    gap = max(abs(paper.factors("sm")[n] - value) for n, value in paper.factors("park").items())
    return Finding(
        f"The paper's SM table is within {PARK_GAP} of Park et al.'s",
        REPRODUCED if abs(gap - PARK_GAP) <= 2 * paper.ROUNDING else DIFFERS,
        f"The rounded tables differ by at most {gap:.4f}.",
    )


def _rows(results: Results, simulated: Results) -> list[dict[str, object]]:
    return [
        {
            **{column: value for column, value in vars(run).items() if column != "finished"},
            "exact": row.factor,
            "paper": paper.factors(row.estimator)[row.n],
            "paper_z": _gap(row.estimator, row)[1],
            "park": paper.factors("park").get(row.n) if row.estimator == "sm" else None,
            "park_z": _gap("park", row)[1] if row.estimator == "sm" else None,
        }
        for row, run in zip(results, simulated, strict=True)
    ]


def _differences(results: Results) -> Figure:
    figure, (raw, scaled) = panels(2, 1, 7, sharex=True)
    for column, style in STYLES.items():
        rows = [row for row in results if row.estimator == column.replace("park", "sm")]
        sizes, differences = [row.n for row in rows], [_gap(column, row) for row in rows]
        look = {
            **style,
            "linestyle": "",
            "markersize": 4,
            "alpha": 0.45 if column == "park" else 0.9,
        }
        raw.plot(sizes, [gap for gap, _ in differences], **look)
        scaled.plot(sizes, [z for _, z in differences], **look)
    scaled.axhspan(-3, 3, color="0.5", alpha=0.15, linewidth=0)
    for axes in raw, scaled:
        axes.axhline(0, color="0.3", linewidth=0.8)
        axes.axvline(FIRST_AFFECTED, color="0.3", linestyle="--", linewidth=0.8)
    log_sizes(scaled, [2, 5, 10, FIRST_AFFECTED, 50, 100, 300, 1000, 3000])
    raw.set(ylabel="Printed − exact", title="The paper's factors against the exact values")
    scaled.set(ylabel="Difference in standard errors", xlabel=SIZE)
    raw.legend()
    return figure


def _park(results: Results) -> Figure:
    figure, (axes,) = panels(1, 1, 4)
    sizes = range(2, 101)
    axes.plot(
        sizes,
        [results.estimate(n).factor for n in sizes],
        color=STYLES["sm"]["color"],
        label="Exact (SM)",
    )
    axes.plot(
        sizes,
        [paper.factors("park")[n] for n in sizes],
        linestyle="",
        markersize=4,
        **STYLES["park"],
    )
    axes.set(xlabel=SIZE, ylabel=FACTOR)
    axes.legend()
    return figure


def _curves(results: Results) -> Figure:
    figure, grid = panels(1, 2, 4)
    for axes, sizes in zip(grid, (range(2, 21), range(20, 101)), strict=True):
        for name in results.estimators:
            values = [results.estimate(n, name).factor for n in sizes]
            axes.plot(
                sizes, values, linewidth=0.8, markersize=5 if 2 in sizes else 3, **STYLES[name]
            )
        axes.set(xlabel=SIZE, ylabel=FACTOR, xticks=sizes[:: len(sizes) // 8])
        axes.legend()
    return figure
