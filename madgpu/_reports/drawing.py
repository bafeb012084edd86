"""The look of every figure. Series differ in marker as well as in colour."""

import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

# Colours from Okabe and Ito's palette for colour-blind readers.
STYLES: dict[str, dict[str, Any]] = {
    "sm": {"color": "#0072B2", "marker": "o", "label": "SM"},
    "hd": {"color": "#D55E00", "marker": "s", "label": "HD"},
    "thd-sqrt": {"color": "#009E73", "marker": "^", "label": "THD-SQRT"},
    "park": {"color": "#000000", "marker": "x", "label": "Park et al. (SM)"},
}
SIZE, FACTOR = "Sample size $n$", "Factor $C_n$"


def panels(rows: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, height), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in grid:
        axes.grid(color="0.9")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def log_sizes(axes: Axes, ticks: list[int]) -> None:
    axes.set_xscale("log")
    axes.set_xticks(ticks)
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_formatter(NullFormatter())


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    return image.getvalue()
