"""Tables as text that other tools load."""

import csv
import io
import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

from madgpu._errors import UsageError, warn
from madgpu._files import PathLike, checked_path, write_text
from madgpu._results import latex

Row = Mapping[str, object]
PARENT, NOTE = "parent", "note"  # columns
UNFINISHED = "This run is unfinished: some factors are missing or less precise than was asked."


@dataclass(frozen=True)
class Table:
    name: str  # that of the variable in R and Python, and of the key in JSON
    heading: str
    columns: Sequence[str]
    rows: Sequence[Row]
    about: Row = field(default_factory=dict)  # JSON's other keys
    note: str = ""
    accuracy: str = ""  # what a wide table says, if there is no column of standard errors
    is_for_print: bool = False
    # Columns that came after the first release of this table. They follow that of any parent.
    later_columns: Sequence[str] = ()

    def completed(self, parent: object) -> "Table":
        """Add the columns that come last: any parent, the later ones, and any notes on rows."""
        shared = {PARENT: str(parent)} if parent else {}
        columns = [*self.columns, *shared, *self.later_columns]
        if self.row_notes:
            columns.append(NOTE)
        rows = [{**row, **shared} for row in self.rows]
        return replace(self, columns=columns, rows=rows, later_columns=())

    @property
    def row_notes(self) -> list[str]:
        """The different sentences that say why cells are empty."""
        notes = (re.split(r"(?<=\.) (?=[A-Z])", str(row.get(NOTE, ""))) for row in self.rows)
        return list(dict.fromkeys(filter(None, chain.from_iterable(notes))))

    def export(self, format: str | None, path: PathLike | None) -> str:
        text = FORMATS[chosen_format(format, path)](self)
        if path is not None:
            write_text(path, text)
            if not format and Path(path).suffix.lower() not in (*SUFFIXES, ".csv", ".txt", ""):
                warn(
                    f"{path} holds CSV text, because its suffix names no format: use one of "
                    f"{', '.join(FORMATS)}, by name or as .csv, {', '.join(SUFFIXES)}"
                )
        return text


def chosen_format(format: str | None, path: PathLike | None) -> str:
    """Return the format that was named, or that of the path's suffix, or else csv."""
    suffix = "" if path is None else Path(checked_path(path)).suffix.lower()
    name = ("" if format is None else str(format).strip().lower()) or SUFFIXES.get(suffix, "csv")
    name = SUFFIXES.get(f".{name}", name)
    if name not in FORMATS:
        raise UsageError(f"unknown format {format!r}: use one of {', '.join(FORMATS)}")
    return name


def to_csv(columns: Sequence[str], rows: Sequence[Row]) -> str:
    text = io.StringIO()
    lines = [columns, *([row[column] for column in columns] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, line) for line in lines)
    return text.getvalue()


def _csv_cell(value: object) -> str:
    """Write a cell. An apostrophe keeps a spreadsheet from reading text as a formula."""
    is_like_a_formula = isinstance(value, str) and value.lstrip().startswith(tuple("=+-@"))
    return "'" * is_like_a_formula + _on_one_line(value)


def _present(value: object) -> object:
    return None if isinstance(value, float) and math.isnan(value) else value


def _cells(columns: Sequence[str], rows: Sequence[Row]) -> list[list[str]]:
    return [[_on_one_line(row[column]) for column in columns] for row in rows]


def _on_one_line(value: object) -> str:
    return "" if _present(value) is None else " ".join(str(value).splitlines())


def _heading(table: Table) -> str:
    """Return the heading and the note, on one line. The heading keeps only plain signs."""
    heading = re.sub(r"[^A-Za-z0-9 ().,]", "?", table.heading)
    return _on_one_line(f"{heading} {table.note}".strip())


def _records(table: Table) -> list[Row]:
    return [{column: _present(row[column]) for column in table.columns} for row in table.rows]


def _json(table: Table) -> str:
    return json.dumps({**table.about, table.name: _records(table)}, indent=1) + "\n"


def _markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|~&$])", r"\\\1", text)

    # An estimator's name is the only heading that a user can have chosen.
    head = [escaped(column) if ":" in column else column for column in table.columns]
    cells = [list(map(escaped, row)) for row in _cells(table.columns, table.rows)]
    lines = "".join(f"| {' | '.join(row)} |\n" for row in [head, ["---"] * len(head), *cells])
    return f"{escaped(_heading(table))}\n\n{lines}"


def _latex(table: Table) -> str:
    columns, notes = table.columns, [table.note]
    if table.is_for_print:  # a page has no room for columns of long text
        parents = {f"The parent is {row[PARENT]}." for row in table.rows if PARENT in columns}
        columns = [column for column in columns if column not in (PARENT, NOTE)]
        notes = [*parents, *table.row_notes, table.note]
    body = latex.tabulars(columns, _cells(columns, table.rows), fits_the_width=table.is_for_print)
    if note := latex.escaped(_on_one_line(" ".join(filter(None, notes)))):
        note = f"\n{latex.below_a_table(note) if table.is_for_print else note}\n"
    return f"% {_heading(table)}\n{body}{note}"


def _r(table: Table) -> str:
    columns, rows = table.columns, table.rows

    def literal(value: object) -> str:
        if isinstance(value, bool):
            return str(value).upper()
        return "NA_real_" if _present(value) is None else json.dumps(value)

    def name(column: str) -> str:
        return column if column.isidentifier() else json.dumps(column)

    # One value a line: R's console cuts long lines.
    vectors = (
        f"  {name(column)} = c(\n    "
        + ",\n    ".join(literal(row[column]) for row in rows)
        + "\n  )"
        for column in columns
    )
    keeps_names = ["  check.names = FALSE"] * any(name(column) != column for column in columns)
    body = ",\n".join([*vectors, *keeps_names])
    return f"# {_heading(table)}\n{table.name} <- data.frame(\n{body}\n)\n"


def _python(table: Table) -> str:
    lines = (f"    {record!r},\n" for record in _records(table))
    return f"# {_heading(table)}\n{table.name} = [\n{''.join(lines)}]\n"


FORMATS: dict[str, Callable[[Table], str]] = {
    "csv": lambda table: to_csv(table.columns, table.rows),
    "json": _json,
    "markdown": _markdown,
    "latex": _latex,
    "r": _r,
    "python": _python,
}
SUFFIXES = {".json": "json", ".md": "markdown", ".tex": "latex", ".r": "r", ".py": "python"}
