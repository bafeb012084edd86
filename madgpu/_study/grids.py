"""A study's tables of scenarios against estimators, as the page and the LaTeX both show them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from madgpu._results.tallies import Figure
from madgpu._study.file import Study
from madgpu._study.rows import Row, by_scenario_and_size

TITLES = {
    "efficiency": "Efficiency",
    "iqr": "Interquartile range",
    "bias": "Bias",
    "rmse": "Root mean square error",
}
UNFINISHED = "This study is unfinished, so its figures are less precise than was asked."


class Grid(NamedTuple):
    """A table with a column for each estimator."""

    title: str
    corner: str  # the heading of the lines' labels
    lines: list[tuple[str, list[Figure]]]

    @property
    def largest_se(self) -> float:
        errors = (each.se for _, figures in self.lines for each in figures if not each.reason)
        return max(errors, default=math.nan)


def by_size(study: Study, rows: Sequence[Row], measure: str) -> list[Grid]:
    """Make a grid of one measure for each size, with a line for each scenario."""
    groups, grids = by_scenario_and_size(rows), []
    for n in study.sizes:
        lines = [
            (label, [row.figures[measure] for row in groups[label, n]]) for label in study.scenarios
        ]
        grids.append(Grid(f"{TITLES[measure]} at n = {n}", "Scenario", lines))
    return grids


def worst_efficiencies(study: Study, rows: Sequence[Row]) -> Grid:
    lines = []
    for n, grid in zip(study.sizes, by_size(study, rows, "efficiency"), strict=True):
        by_estimator = zip(*(figures for _, figures in grid.lines), strict=True)
        lines.append((str(n), [_least(each) for each in by_estimator]))
    return Grid("Worst efficiency over the scenarios", "n", lines)


def _least(figures: Sequence[Figure]) -> Figure:
    missing = [each for each in figures if each.reason]
    return missing[0] if missing else min(figures)


def written(figure: Figure) -> str:
    """Write a figure with three decimals, or three digits if it is very large."""
    if figure.reason:
        return ""
    return f"{figure.value:z.3f}" if abs(figure.value) < 1000 else f"{figure.value:.2e}"
