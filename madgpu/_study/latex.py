"""A study's tables as plain LaTeX, split to fit the pages of a standard article."""

import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence

from madgpu._results import latex
from madgpu._study import grids

# Labels are broken into lines of at most so many characters.
LABEL_WIDTH, HEADING_WIDTH = 22, 10
WIDE_CHARACTER_POINTS = 7.5  # a capital. The rest are as wide as a digit, or less


def document(estimators: Sequence[str], tables: Iterable[grids.Grid], is_finished: bool) -> str:
    """Write some grids for `\\input`. They need no package."""
    parts = [] if is_finished else [latex.below_a_table(grids.UNFINISHED)]
    for grid in tables:
        se = grid.largest_se
        errors = "" if math.isnan(se) else f" The largest standard error is {se:.1g}."
        title = latex.escaped(f"{grid.title}.{errors}")
        parts += [
            f"\\noindent\\begin{{minipage}}{{\\linewidth}}\\raggedright {title}\\par\\smallskip\n"
            f"{tabular}\\end{{minipage}}"
            for tabular in _tabulars(estimators, grid)
        ]
    return "\n\n\\bigskip\n".join(parts) + "\n\n\\bigskip\n"


def _tabulars(estimators: Sequence[str], grid: grids.Grid) -> Iterator[str]:
    """Yield a tabular for each page's worth of lines and columns. A cell is a list of lines."""
    head = [[grid.corner], *(textwrap.wrap(each, HEADING_WIDTH) for each in estimators)]
    body = [
        [textwrap.wrap(label, LABEL_WIDTH), *([grids.written(each) or "--"] for each in figures)]
        for label, figures in grid.lines
    ]
    widths = [
        latex.COLUMN_POINTS + max(_points(line) for cell in column for line in cell)
        for column in zip(head, *body, strict=True)
    ]
    heights = [len(row[0]) for row in body]
    for columns in _runs(widths[1:], latex.PAGE_POINTS - widths[0]):
        for lines in _runs(heights, latex.ROWS_ON_A_PAGE - max(map(len, head))):
            rows = ([row[0], *row[1:][columns]] for row in (head, *body[lines]))
            first, *rest = (" & ".join(map(_cell, row)) + " \\\\\n" for row in rows)
            alignment = "l" + "r" * (columns.stop - columns.start)
            body_text = f"{first}\\hline\n{''.join(rest)}"
            yield f"\\begin{{tabular}}{{{alignment}}}\n{body_text}\\end{{tabular}}\n"


def _runs(lengths: Sequence[float], room: float) -> Iterator[slice]:
    """Cut consecutive items into runs that fit the room. Each has at least one."""
    start = 0
    for end in range(1, len(lengths) + 1):
        if end == len(lengths) or sum(lengths[start : end + 1]) > room:
            yield slice(start, end)
            start = end


def _points(text: str) -> float:
    shown = "".join(each if latex.can_set(each) else "[U+0000]" for each in text)
    wide = len(re.findall(r"[^a-ln-vx-z0-9 .,()-]", shown))
    return WIDE_CHARACTER_POINTS * wide + latex.CHARACTER_POINTS * (len(shown) - wide)


def _cell(lines: list[str]) -> str:
    texts = [re.sub(r"^-(?=\d)", "$-$", latex.escaped(line)) for line in lines]
    if len(texts) == 1:
        return texts[0]
    return "\\begin{tabular}[c]{@{}l@{}}" + " \\\\ ".join(texts) + "\\end{tabular}"
