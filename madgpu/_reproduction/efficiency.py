"""Simulation 2: the efficiency of the HD and THD-SQRT MADs, relative to the sample median's."""

import math

import numpy as np
from matplotlib.figure import Figure

from madgpu._arrays import Floats
from madgpu._checks.comparison import z_beyond_rounding
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.plan import Block, make_plan
from madgpu._estimators import STANDARD
from madgpu._reports.drawing import SIZE, STYLES, log_sizes, panels
from madgpu._reproduction.section import Plot, Record, Section, Table, agreement, ordering
from madgpu._reproduction.workspace import Workspace
from madgpu._results.estimates import plain
from madgpu._tables.tables import read_csv

PAPER_REPETITIONS = 10_000
ROUNDING = 5e-4
NAMES = ("hd", "thd-sqrt")


def variances_by_study(n: int, studies: int, rng: np.random.Generator) -> Floats:
    """Return the variance of each corrected MAD (columns) in studies of the paper's size (rows)."""
    plan, seed = make_plan(n, STANDARD, "fused"), int(rng.integers(2**63))
    variances = []
    for study in range(studies):
        sums = FusedCpu().compute(Block(plan, seed, study * PAPER_REPETITIONS, PAPER_REPETITIONS))
        estimates = [plain(sums.products, other) for other in (None, 0, 1)]
        variances.append([(each.noise / each.factor) ** 2 for each in estimates])
    return np.array(variances)


def _ratio(variances: Floats, top: int, bottom: int) -> tuple[float, float, float]:
    """Return the ratio of two mean variances, its standard error, and its SD in a single study."""
    spread = max(float(np.std(variances[:, top] / variances[:, bottom], ddof=1)), 1e-6)
    ratio = variances[:, top].mean() / variances[:, bottom].mean()
    return float(ratio), spread / math.sqrt(len(variances)), spread


def section(workspace: Workspace) -> Section:
    printed = {int(row["n"]): row for row in read_csv("paper_efficiency.csv")}
    repetitions = workspace.effort.efficiency_repetitions

    def efficiency_piece(n: int, rng: np.random.Generator) -> Floats:
        return variances_by_study(n, repetitions // PAPER_REPETITIONS, rng)

    pieces = workspace.pieces("Simulation 2: efficiency", efficiency_piece, list(printed)[::-1])
    rows: list[Record] = []
    for k, name in enumerate(NAMES, 1):
        for n in printed:
            ratio, se, spread = _ratio(pieces[n], 0, k)
            value = float(printed[n][name])
            z = z_beyond_rounding(value, ratio, math.hypot(se, spread), ROUNDING)
            rows.append(
                {"estimator": name, "n": n, "efficiency": ratio, "se": se}
                | {"paper": value, "paper_se": spread, "paper_z": z}
            )

    def above_one(ratio: float, se: float, _: float) -> float:
        return (ratio - 1) / se

    # At n = 2 every estimator is the sample median, and at n = 4 THD-SQRT is.
    distinct = [r for r in rows if r["n"] > 2 and (r["estimator"], r["n"]) != ("thd-sqrt", 4)]
    at_3 = {row["estimator"]: row for row in rows if row["n"] == 3}
    findings = [
        agreement("Table 8: relative efficiency", (row["paper_z"] for row in rows)),
        ordering(
            "HD and THD-SQRT are more efficient than SM wherever they differ from it",
            {_case(row): (row["efficiency"] - 1) / row["se"] for row in distinct},
        ),
        ordering(
            "HD is more efficient than THD-SQRT",
            {f"n = {n}": above_one(*_ratio(pieces[n], 2, 1)) for n in printed if n > 2},
        ),
        ordering(
            "The gain is largest at n = 3",
            {
                _case(row): (best["efficiency"] - row["efficiency"])
                / math.hypot(best["se"], row["se"])
                for row in rows
                if (best := at_3[row["estimator"]]) is not row
            },
        ),
    ]
    method = (
        "The variance of the SM estimate of σ, divided by the other estimator's, from "
        f"{repetitions:,} repetitions at each size. The paper used {PAPER_REPETITIONS:,}; the "
        "spread among batches of that size gives the standard errors of both."
    )
    caption = "Efficiency relative to SM. Hollow markers are the paper's, with ±2 standard errors."
    plots = [Plot("efficiency", caption, _figure(rows))]
    tables = [Table("simulation2", "Relative efficiency.", rows)]
    return Section("Simulation 2: efficiency", method, findings, plots, tables)


def _case(row: Record) -> str:
    return f"{row['estimator']}, n = {row['n']}"


def _figure(all_rows: list[Record]) -> Figure:
    figure, (axes,) = panels(1, 1, 4)
    for name in NAMES:
        rows, style = [row for row in all_rows if row["estimator"] == name], STYLES[name]
        n, ours, theirs, se = (
            np.array([row[c] for row in rows]) for c in ("n", "efficiency", "paper", "paper_se")
        )
        axes.plot(n, ours, linewidth=0.8, markersize=4, **style)
        look = {
            **style,
            "label": f"{style['label']}, paper",
            "markerfacecolor": "none",
            "markersize": 9,
        }
        axes.errorbar(n, theirs, 2 * se, linestyle="", **look)
    log_sizes(axes, [2, 3, 5, 10, 50, 100, 500, 1000])
    axes.set(xlabel=SIZE, ylabel="Efficiency relative to SM")
    axes.legend()
    return figure
