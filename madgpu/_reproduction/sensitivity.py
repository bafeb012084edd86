"""Simulation 3: how widely each MAD scatters, on light and heavy tails."""

import math
from collections.abc import Iterable
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from madgpu._arrays import NUMPY, Floats
from madgpu._estimators import STANDARD, Estimator
from madgpu._library.lookups import factor
from madgpu._library.robust import mad, quantile
from madgpu._reports.drawing import SIZE, STYLES, panels
from madgpu._reproduction.distributions import DISTRIBUTIONS, HEAVY_TAILED, LIGHT_TAILED
from madgpu._reproduction.section import (
    DIFFERS,
    REPRODUCED,
    UNRESOLVED,
    Finding,
    Plot,
    Record,
    Section,
    Table,
    ordering,
)
from madgpu._reproduction.workspace import Workspace
from madgpu._sorting.deviations import raw_mad
from madgpu._tables.tables import read_csv

REPETITIONS = 1000  # in one study, as in the paper
PRINTED = {5: 10, 6: 11, 10: 12, 50: 13}  # the paper's table for each size
FIGURE_SIZES = range(5, 51)
SIZES = (2, 3, 4, *FIGURE_SIZES, 100, 500, 1000)  # those of the paper's figure and of its listing
AGGREGATORS = ("sd", "iqr", "mad")
NEGLIGIBLE = 0.2  # the paper gives no number for this word
SM, HD, THD = range(3)

Printed = dict[tuple[str, int, str, str], float]  # by distribution, n, aggregator and estimator
Studies = dict[tuple[str, int], Floats]  # by distribution and n: (aggregator, estimator, study)


def run_checks(name: str, n: int, studies: int, rng: np.random.Generator) -> Floats:
    raw, rows, total = [], 2**17 // n, studies * REPETITIONS
    for done in range(0, total, rows):
        x = np.sort(DISTRIBUTIONS[name].draw(rng, (min(rows, total - done), n)), axis=1)
        raw.append([factor(n, e.name) * raw_mad(NUMPY, x, e.weights(n)) for e in STANDARD])
    mads = np.hstack(raw).reshape(len(STANDARD), studies, REPETITIONS)
    lower, upper = quantile(mads, [0.25, 0.75], "sm", axis=2)
    return np.array([mads.std(axis=2, ddof=1), upper - lower, mad(mads, axis=2)])


def section(workspace: Workspace) -> Section:
    effort = workspace.effort

    def sensitivity_piece(key: tuple[str, int], rng: np.random.Generator) -> Floats:
        count = effort.printed_checks if key[1] in PRINTED else effort.other_checks
        return run_checks(*key, count, rng)

    keys = list(product(DISTRIBUTIONS, SIZES))
    studies = workspace.pieces("Simulation 3: sensitivity", sensitivity_piece, keys)
    printed = {
        (row["distribution"], int(row["n"]), row["aggregator"], e.name): float(row[e.name])
        for row in read_csv("paper_sensitivity.csv")
        for e in STANDARD
    }
    rows = _rows(studies, printed)
    cells = [row for row in rows if row["paper"] is not None]
    unstable = sum(not row["stable"] for row in cells)
    findings = [
        *(_table_finding(studies, printed, n) for n in PRINTED),
        Finding(
            "The SD cells of the heaviest tails",
            UNRESOLVED if unstable else REPRODUCED,
            f"In {unstable} printed cells the MAD has no finite variance, so no number of "
            "repetitions gives a stable SD. They are marked in the table.",
        ),
        _order(
            "On light tails and small samples, HD scatters least and SM most",
            studies,
            LIGHT_TAILED,
            HD,
            SM,
        ),
        _order(
            "On heavy tails and small samples, SM scatters least and HD most",
            studies,
            HEAVY_TAILED,
            SM,
            HD,
        ),
        _convergence(studies),
    ]
    method = (
        f"One study is the paper's: {REPETITIONS:,} samples, and the SD, IQR and MAD of their "
        f"corrected MADs. It is repeated {effort.printed_checks:,} times at the sizes that the "
        f"paper tabulates, and {effort.other_checks} times at the other sizes of its listing and "
        "its figure. Each value here is the median over those studies."
    )
    caption = "Figure 5: the scatter (MAD) of each estimator's corrected MAD."
    tables = [
        Table("simulation3_printed", "The printed cells, with the range of 95% of studies.", cells),
        Table("simulation3", "Every size. Where stable is False, the SD does not exist.", rows),
    ]
    plots = [Plot("figure5_sensitivity", caption, _figure(studies))]
    return Section("Simulation 3: sensitivity to outliers", method, findings, plots, tables)


def _typical(values: Floats) -> tuple[Floats, Floats]:
    """Return the median over studies (the last axis), and its standard error."""
    se = math.sqrt(math.pi / 2 / values.shape[-1]) * mad(values, "hd", axis=-1)
    return np.median(values, axis=-1), np.asarray(se)


def _has_variance(name: str, n: int, estimator: Estimator) -> bool:
    """Tell whether a MAD has a finite variance under this distribution.

    If it takes k outliers at once to move the MAD, its tail index is k times the distribution's.
    """
    outliers = n - estimator.weights(n).last + 1
    return outliers * DISTRIBUTIONS[name].tail_index > 2


def _rows(studies: Studies, printed: Printed) -> list[Record]:
    rows = []
    for (name, n), values in studies.items():
        middle, se = _typical(values)
        low, high = quantile(values, [0.025, 0.975], "sm", axis=2)
        for (a, aggregator), (e, estimator) in product(enumerate(AGGREGATORS), enumerate(STANDARD)):
            value = printed.get((name, n, aggregator, estimator.name))
            rows.append(
                {
                    "distribution": name,
                    "n": n,
                    "aggregator": aggregator,
                    "estimator": estimator.name,
                }
                | {"value": middle[a, e], "se": se[a, e], "paper": value}
                | {
                    "low": None if value is None else low[a, e],
                    "high": None if value is None else high[a, e],
                }
                | {"stable": aggregator != "sd" or _has_variance(name, n, estimator)}
            )
    return rows


def outlying_cells(table: Floats) -> Floats:
    """Count the cells (rows) in which each study (column) lies outside the central 95%."""
    low, high = quantile(table, [0.025, 0.975], "sm", axis=1, keepdims=True)
    return np.asarray(((table < low) | (table > high)).sum(axis=0))


def _table_finding(studies: Studies, printed: Printed, n: int) -> Finding:
    """Test by permutation that the paper's study does not stand out among ours, rounded alike."""
    cells = product(DISTRIBUTIONS, AGGREGATORS, STANDARD)
    theirs = [printed[name, n, aggregator, e.name] for name, aggregator, e in cells]
    ours = np.concatenate([studies[name, n] for name in DISTRIBUTIONS]).reshape(len(theirs), -1)
    counts = outlying_cells(np.column_stack([theirs, ours.round(2)]))
    p = float(np.mean(counts >= counts[0]))
    return Finding(
        f"Table {PRINTED[n]}: n = {n}",
        DIFFERS if p < 0.01 else REPRODUCED,
        f"{counts[0]} of {len(theirs)} printed cells lie outside the central 95% of studies; "
        f"{p:.1%} of studies have as many or more.",
    )


def _order(claim: str, studies: Studies, names: Iterable[str], least: int, most: int) -> Finding:
    z = {}
    for name in names:
        # By the MAD aggregator, averaged over the small printed sizes.
        scatter = np.mean([studies[name, n][2] for n in PRINTED if n <= 10], axis=0)
        steps = _typical(scatter[THD] - scatter[least]), _typical(scatter[most] - scatter[THD])
        z[name] = min(float(step / se) for step, se in steps)
    return ordering(claim, z)


def _convergence(studies: Studies) -> Finding:
    ratios = {
        name: _typical(studies[name, 50][2, HD] / studies[name, 50][2, SM])
        for name in DISTRIBUTIONS
    }
    finding = ordering(
        f"By n = 50 the differences are negligible (here: HD within {NEGLIGIBLE:.0%} of SM)",
        {name: float((NEGLIGIBLE - abs(ratio - 1)) / se) for name, (ratio, se) in ratios.items()},
    )
    name = max(ratios, key=lambda each: abs(float(ratios[each][0]) - 1))
    evidence = f"{finding.evidence} The widest gap is {ratios[name][0] - 1:+.0%}, for {name}."
    return Finding(finding.claim, finding.verdict, evidence)


def _figure(studies: Studies) -> Figure:
    figure, grid = panels(5, 4, 11, sharex=True)
    for axes, name in zip(grid, DISTRIBUTIONS, strict=True):
        scatter = np.array([np.median(studies[name, n][2], axis=1) for n in FIGURE_SIZES])
        for k, estimator in enumerate(STANDARD):
            look = {"linewidth": 1, "markersize": 4, "markevery": (0, 5), **STYLES[estimator.name]}
            axes.plot(FIGURE_SIZES, scatter[:, k], **look)
        axes.set_title(name, fontsize=10)
        axes.set(ylim=0, xticks=[5, 20, 35, 50])
    figure.supxlabel(SIZE, fontsize=11)
    figure.supylabel("MAD of the estimates", fontsize=11)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
