"""Tables as text that other tools load. Numbers keep their full precision."""

import csv
import io
import json
import math
from collections.abc import Callable, Mapping, Sequence

from madgpu._errors import UsageError

Row = Mapping[str, object]
UNFINISHED = "This run is unfinished: some factors are missing or less precise than was asked."


def render(format: str, about: Row, columns: Sequence[str], rows: Sequence[Row]) -> str:
    name = format.strip().lower()
    name = SUFFIXES.get(f".{name}", name)
    if name not in FORMATS:
        raise UsageError(f"unknown format {format!r}: use one of {', '.join(FORMATS)}")
    return FORMATS[name](about, columns, rows)


def to_csv(columns: Sequence[str], rows: Sequence[Row]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *_cells(columns, rows)])
    return text.getvalue()


def _present(value: object) -> object:
    return None if isinstance(value, float) and math.isnan(value) else value


def _cells(columns: Sequence[str], rows: Sequence[Row]) -> list[list[str]]:
    return [["" if _present(row[c]) is None else str(row[c]) for c in columns] for row in rows]


def _heading(about: Row) -> str:
    heading = f"MAD factors from madgpu ({about['engine']} engine, seed {about['seed']})."
    return heading if about["finished"] else f"{heading} {UNFINISHED}"


def _json(about: Row, columns: Sequence[str], rows: Sequence[Row]) -> str:
    factors = [{column: _present(row[column]) for column in columns} for row in rows]
    # The seed is text because most JSON readers round integers above 2^53.
    return json.dumps({**about, "seed": str(about["seed"]), "factors": factors}, indent=1) + "\n"


def _markdown(about: Row, columns: Sequence[str], rows: Sequence[Row]) -> str:
    table = [columns, ["---"] * len(columns), *_cells(columns, rows)]
    return f"{_heading(about)}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in table)


def _latex(about: Row, columns: Sequence[str], rows: Sequence[Row]) -> str:
    head, *body = (
        " & ".join(row).replace("_", r"\_") + " \\\\\n" for row in [columns, *_cells(columns, rows)]
    )
    # A plain tabular needs no package; several of them can break across pages.
    pages = [body[start : start + 40] for start in range(0, len(body), 40)] or [[]]
    opening = f"\\begin{{tabular}}{{l{'r' * (len(columns) - 1)}}}\n{head}\\hline\n"
    tables = [f"{opening}{''.join(page)}\\end{{tabular}}\n" for page in pages]
    note = "" if about["finished"] else f"\n{UNFINISHED}\n"
    return f"% {_heading(about)}\n" + "\n".join(tables) + note


def _r(about: Row, columns: Sequence[str], rows: Sequence[Row]) -> str:
    def literal(value: object) -> str:
        if isinstance(value, bool):
            return str(value).upper()
        return "NA_real_" if _present(value) is None else json.dumps(value)

    # One value a line: R's console cuts long lines.
    vectors = (
        f"  {column} = c(\n    " + ",\n    ".join(literal(row[column]) for row in rows) + "\n  )"
        for column in columns
    )
    return f"# {_heading(about)}\nfactors <- data.frame(\n" + ",\n".join(vectors) + "\n)\n"


def _python(about: Row, columns: Sequence[str], rows: Sequence[Row]) -> str:
    lines = (f"    { {column: _present(row[column]) for column in columns}!r},\n" for row in rows)
    return f"# {_heading(about)}\nfactors = [\n{''.join(lines)}]\n"


FORMATS: dict[str, Callable[[Row, Sequence[str], Sequence[Row]], str]] = {
    "csv": lambda about, columns, rows: to_csv(columns, rows),
    "json": _json,
    "markdown": _markdown,
    "latex": _latex,
    "r": _r,
    "python": _python,
}
SUFFIXES = {".json": "json", ".md": "markdown", ".tex": "latex", ".r": "r", ".py": "python"}
