"""The parts of a report that is one HTML file, and needs no other."""

import base64
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape

MOST_ROWS = 1000  # a longer table is left to its CSV file
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: white }
h1 { line-height: 1.2 } h2 { margin-top: 3rem; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; width: 100%; font-size: 0.9rem }
th, td { padding: 0.3rem 0.6rem; border-bottom: 1px solid #e3e3e3; text-align: left;
         vertical-align: top }
th { background: #f3f3f3; position: sticky; top: 0 }
.data { max-height: 30rem; overflow: auto; white-space: nowrap; font-variant-numeric: tabular-nums }
.same, .differs, .open { font-weight: 600; width: 8.5rem }
.same { color: #005a8d } .differs { color: #a84400 } .open { color: #555 }
figure { margin: 2rem 0 } img { max-width: 100% } figcaption { color: #444; font-size: 0.9rem }
details { margin: 0.8rem 0 } summary { cursor: pointer }
"""


def page(title: str, body: str) -> str:
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title><style>{STYLE}</style></head><body>
<h1>{escape(title)}</h1>
{body}
</body></html>
"""


def figure(png: bytes, caption: str) -> str:
    return (
        f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,'
        f'{base64.b64encode(png).decode()}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>\n"
    )


def data(name: str, caption: str, rows: Sequence[Mapping[str, object]]) -> str:
    """Show the rows of tables/NAME.csv, folded away."""
    label = f"{escape(caption)} (tables/{name}.csv, {len(rows):,} rows)"
    if len(rows) > MOST_ROWS:
        return f"<p>{label}</p>\n"
    lines = ("".join(f"<td>{_cell(*item)}</td>" for item in row.items()) for row in rows)
    body = table(rows[0], lines)
    return f'<details><summary>{label}</summary><div class="data">{body}</div></details>\n'


def table(heads: Iterable[str], rows: Iterable[str]) -> str:
    """Make a table from plain headings, and rows whose cells are HTML already."""
    head = "".join(f"<th>{escape(text)}</th>" for text in heads)
    return f"<table><tr>{head}</tr>\n" + "".join(f"<tr>{row}</tr>\n" for row in rows) + "</table>\n"


def _cell(column: str, value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else escape(str(value))
    if math.isnan(value):
        return ""
    if column.endswith("_z"):
        return f"{value:+.1f}"
    return f"{value:.2g}" if column.endswith("se") or column.startswith("error") else f"{value:.7g}"
