"""Preparing a table for print: fewer digits, and a column for each estimator."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Decimal
from itertools import product

from madgpu._numbers import parse_flag, parse_whole
from madgpu._results.export import Row, Table

MOST_DIGITS = 17
LEVELS = "confidence", "per", "rate", "side"  # columns that say what a row is about
POSITIVE = "factor", "plain_factor", "cutoff", "low", "high"  # these are never rounded to 0
FIGURES = (
    *("factor", "cutoff", "low", "high", "standardised_variance"),
    *("efficiency_vs_sd", "efficiency_vs_sm", "breakdown", "bias", "rmse"),
)


@dataclass(frozen=True)
class Layout:
    digits: int | None = None
    wide: bool = False

    @classmethod
    def parse(cls, digits: object, wide: object) -> "Layout":
        places = None if digits is None else parse_whole(digits, "the digits", 0, MOST_DIGITS)
        return cls(places, parse_flag(wide, "wide"))

    @property
    def options(self) -> dict[str, object]:
        """The options of `madgpu export` that give this layout."""
        return {"digits": None if self.digits is None else str(self.digits), "wide": self.wide}

    def applied_to(self, table: Table) -> Table:
        rows = table.rows if self.digits is None else [_rounded(r, self.digits) for r in table.rows]
        table = _widened(table, rows) if self.wide else replace(table, rows=rows)
        return replace(table, is_for_print=self != Layout())


class _Fixed(float):
    """A rounded number, which keeps its final zeros as text."""

    text: str

    def __str__(self) -> str:
        return self.text


def _rounded(row: Row, digits: int) -> Row:
    """Round a row's figures. A standard error is rounded up, so that only an exact one is 0."""
    rounded = dict(row)
    for column, value in row.items():
        if isinstance(value, float) and math.isfinite(value) and column not in LEVELS:
            text = f"{value:z.{digits}f}"
            if _is_error(column):
                places = Decimal(repr(float(value))).scaleb(digits).to_integral(ROUND_CEILING)
                text = f"{places.scaleb(-digits):.{digits}f}"
            elif column in POSITIVE and not float(text):
                text = f"{value:.{max(digits - 1, 0)}e}"
            rounded[column] = fixed = _Fixed(text)
            fixed.text = text
    return rounded


def _is_error(column: str) -> bool:
    return column == "se" or column.endswith("_se")


def _widened(table: Table, rounded: Sequence[Row]) -> Table:
    """Give each estimator a column. Rows differ in n, and in any level or figure that varies.

    The cells come from the rounded rows, and the note from the table's own.
    """
    names = _distinct(row["estimator"] for row in table.rows)
    figures = [column for column in table.columns if column in FIGURES]
    levels = {c: _distinct(row[c] for row in table.rows) for c in table.columns if c in LEVELS}
    varying = [column for column, values in levels.items() if len(values) > 1]
    keys = [*varying, *["figure"] * (len(figures) > 1), "n"]

    lines: dict[tuple[object, ...], dict[str, object]] = {}
    for level, figure in product(_distinct_rows(table.rows, varying), figures):
        for row in rounded:
            if all(row[column] == value for column, value in level.items()):
                about = {key: {**row, "figure": figure}[key] for key in keys}
                line = lines.setdefault(
                    tuple(about.values()), about | dict.fromkeys(names, math.nan)
                )
                line[str(row["estimator"])] = row[figure]

    shared = [f"{c} = {values[0]}" for c, values in levels.items() if len(values) == 1]
    notes = [f"Here {', '.join(shared)}." * bool(shared), _about_errors(table, figures)]
    notes += [_about_medians(table.rows), *table.row_notes, table.note]
    note = " ".join(filter(None, notes))
    about = {**table.about, "note": note}
    return replace(
        table,
        columns=[*keys, *names],
        rows=list(lines.values()),
        about=about,
        note=note,
        later_columns=(),
    )


def _about_errors(table: Table, figures: Sequence[str]) -> str:
    """State the largest standard error of each estimator, or of each of several figures."""
    if len(figures) > 1:
        groups = {
            f: [row[f"{f}_se"] for row in table.rows] for f in figures if f"{f}_se" in table.columns
        }
    elif "se" in (*table.columns, *table.later_columns):
        names = _distinct(row["estimator"] for row in table.rows)
        groups = {e: [row["se"] for row in table.rows if row["estimator"] == e] for e in names}
    else:
        return table.accuracy
    parts = []
    for name, errors in groups.items():
        if known := [each for each in errors if isinstance(each, float) and not math.isnan(each)]:
            parts.append(
                f"{max(known):.2g} for {name}" if any(known) else f"0 for {name}, which is exact"
            )
    return f"The largest standard errors are: {'; '.join(parts)}." if parts else ""


def _about_medians(rows: Sequence[Row]) -> str:
    sizes: dict[object, list[str]] = {}
    for row in rows:
        if row.get("method") == "median":
            sizes.setdefault(row["estimator"], []).append(str(row["n"]))
    cases = "; ".join(f"{name} at n = {', '.join(each)}" for name, each in sizes.items())
    return f"These factors make the median right, and not the mean: {cases}." if cases else ""


def _distinct(values: Iterable[object]) -> list[str]:
    return list(dict.fromkeys(map(str, values)))


def _distinct_rows(rows: Sequence[Row], columns: Sequence[str]) -> list[Row]:
    levels = dict.fromkeys(tuple(row[column] for column in columns) for row in rows)
    return [dict(zip(columns, each, strict=True)) for each in levels]
