"""A study's figures: a panel for each scenario, with the sample size along the axis."""

import math
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes

from madgpu._reports.drawing import log_sizes, panels, png
from madgpu._results.tallies import Figure
from madgpu._study.file import Study
from madgpu._study.grids import TITLES
from madgpu._study.rows import Row

MOST_PANELS, MOST_COLUMNS, MOST_TICKS = 20, 4, 6
# Okabe and Ito's colours. With more estimators than these, the markers tell them apart.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
MARKERS = "os^DvPX*<>"
ERROR_BARS = 2  # standard errors

Series = Mapping[tuple[str, str], list[Figure]]  # by scenario and estimator, at each size


class Plot(NamedTuple):
    name: str
    caption: str
    png: bytes


def plots(study: Study, rows: Sequence[Row]) -> Iterator[Plot]:
    scenarios = list(study.scenarios)
    for measure in "efficiency", "iqr":
        series = defaultdict(list)
        for row in rows:
            series[row.scenario, row.estimator].append(row.figures[measure])
        caption = f"{TITLES[measure]} of S. The bars reach {ERROR_BARS} standard errors each way."
        for page, start in enumerate(range(0, len(scenarios), MOST_PANELS), 1):
            image = _drawn(study, scenarios[start : start + MOST_PANELS], series, measure)
            yield Plot(measure if page == 1 else f"{measure}-{page}", caption, image)


def _drawn(study: Study, scenarios: Sequence[str], series: Series, measure: str) -> bytes:
    lines = math.ceil(len(scenarios) / MOST_COLUMNS)
    columns = math.ceil(len(scenarios) / lines)
    legend_columns = max(1, min(6, 100 // (8 + max(map(len, study.estimators)))))
    height = 2.2 * lines + 0.9 + 0.25 * math.ceil(len(study.estimators) / legend_columns)
    figure, grid = panels(lines, columns, height, sharey=measure == "efficiency")
    for axes in grid[len(scenarios) :]:
        axes.remove()
    for axes, scenario in zip(grid, scenarios, strict=False):
        _panel(axes, study, [series[scenario, each] for each in study.estimators])
        axes.set_title(textwrap.fill(scenario, 100 // columns), fontsize=10, parse_math=False)
    figure.supxlabel("Sample size n", fontsize=11)
    figure.supylabel(TITLES[measure], fontsize=11)

    # Labels are set afterwards, so that none is read as mathematics or hidden for its first sign.
    handles, stand_ins = grid[0].get_lines(), ["label"] * len(study.estimators)
    legend = figure.legend(
        handles, stand_ins, loc="outside upper center", ncols=legend_columns, frameon=False
    )
    for text, label in zip(legend.get_texts(), study.estimators, strict=True):
        text.set(text=label, parse_math=False)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of missing glyphs
        return png(figure)


def _panel(axes: Axes, study: Study, by_estimator: Sequence[list[Figure]]) -> None:
    for k, figures in enumerate(by_estimator):
        values, colour = [each.value for each in figures], COLOURS[k % len(COLOURS)]
        axes.plot(study.sizes, values, color=colour, marker=MARKERS[k % len(MARKERS)], markersize=4)
        low, high = (
            [each.value + sign * ERROR_BARS * each.se for each in figures] for sign in (-1, 1)
        )
        axes.vlines(study.sizes, low, high, colors=colour, linewidth=1)
    log_sizes(axes, _ticks(study.sizes))


def _ticks(sizes: Sequence[int]) -> list[int]:
    """Choose sizes that lie far enough apart, on a logarithmic axis, for their labels."""
    ticks, least_ratio = [sizes[0]], (sizes[-1] / sizes[0]) ** (1 / MOST_TICKS)
    for n in sizes[1:]:
        if n >= ticks[-1] * least_ratio:
            ticks.append(n)
    return ticks
