"""A study's report as an HTML page."""

from collections.abc import Iterable, Sequence
from html import escape

from madgpu import __version__
from madgpu._reports import html
from madgpu._results.tallies import Figure
from madgpu._study import grids
from madgpu._study.file import Study
from madgpu._study.plots import Plot
from madgpu._study.rows import Row

INTRODUCTION = """\
<p>S is an estimator times its factor for normal data, and σ is 1. An estimator's efficiency is the
least variance of log S in that scenario and size, over its own. It measures scatter, and not bias.
The best of each line is in bold. Point at a figure for its standard error, or at a dash for the
reason why there is none.</p>
"""


def render(study: Study, rows: Sequence[Row], plots: Iterable[Plot]) -> str:
    parts = [_summary(study, rows), INTRODUCTION, "<h2>Efficiency</h2>\n"]
    efficiencies = grids.worst_efficiencies(study, rows), *grids.by_size(study, rows, "efficiency")
    parts += [_grid(study, each, marks_best=True) for each in efficiencies]
    parts += ["<h2>Figures</h2>\n", *(html.figure(each.png, each.caption) for each in plots)]

    parts.append("<h2>Other measures of S</h2>\n")
    for measure in "iqr", "bias", "rmse":
        tables = "".join(_grid(study, each) for each in grids.by_size(study, rows, measure))
        parts.append(f"<details><summary>{grids.TITLES[measure]}</summary>{tables}</details>\n")
    parts.append(html.data("results", "Every figure", [row.cells() for row in rows]))

    parts.append("<h2>What was simulated</h2>\n")
    for heading, named in ("Estimator", study.estimators), ("Scenario", study.scenarios):
        lines = (
            f"<td>{escape(label)}</td><td>{escape(str(each.name))}</td>"
            for label, each in named.items()
        )
        parts.append(html.table([heading, "Definition"], lines) + "<br>\n")
    return html.page(f"Study: {study.name}", "".join(parts))


def _summary(study: Study, rows: Sequence[Row]) -> str:
    counts = [row.repetitions for row in rows]
    least, most = min(counts), max(counts)
    repetitions = f"{least:,}" if least == most else f"{least:,} to {most:,}"
    warning = "" if all(row.finished for row in rows) else f"<b>{grids.UNFINISHED}</b> "
    return (
        f"<p>{warning}Made by madgpu {__version__} with seed {study.seed}, from {repetitions} "
        "samples of each size in each scenario.</p>\n"
    )


def _grid(study: Study, grid: grids.Grid, marks_best: bool = False) -> str:
    lines = []
    for label, figures in grid.lines:
        best = max((each.value for each in figures if not each.reason), default=None)
        cells = (_cell(each, marks_best and each.value == best) for each in figures)
        lines.append(f"<td>{escape(label)}</td>{''.join(cells)}")
    table = html.table([grid.corner, *study.estimators], lines)
    return f'<h3>{grid.title}</h3>\n<div class="data">{table}</div>\n'


def _cell(figure: Figure, is_best: bool) -> str:
    if figure.reason:
        return f'<td title="{escape(figure.reason)}">&ndash;</td>'
    text = f"<b>{grids.written(figure)}</b>" if is_best else grids.written(figure)
    return f'<td title="± {figure.se:.2g}">{text}</td>'
