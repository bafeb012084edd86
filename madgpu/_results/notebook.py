"""Tables in HTML, which a notebook shows in place of an object's repr."""

from collections.abc import Sequence
from html import escape

MOST_ROWS = 200  # which the paper's 139 sizes fit in


def html_table(caption: str, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Lay out text as a table. The middle of a long one is left out."""
    if len(rows) > MOST_ROWS:
        rows = [*rows[: MOST_ROWS // 2], ["…"] * len(rows[0]), *rows[-MOST_ROWS // 2 :]]
    lines = [_line("th", headings), *(_line("td", row) for row in rows)]
    # These classes keep a notebook from reading dollar signs in a name as mathematics.
    start = '<table class="tex2jax_ignore mathjax_ignore">'
    return f"{start}<caption>{escape(caption)}</caption>\n{''.join(lines)}</table>"


def _line(tag: str, cells: Sequence[str]) -> str:
    texts = (f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{''.join(texts)}</tr>\n"
