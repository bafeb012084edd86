"""Tables as plain LaTeX, which needs no package."""

import re
import unicodedata
from collections.abc import Sequence

ROWS_ON_A_PAGE = 40
# The text of a standard article is 345 points wide. These are for its 10-point type.
PAGE_POINTS, COLUMN_POINTS, CHARACTER_POINTS = 345, 12, 5.0
_KEYS = "estimator", "n", "figure", "confidence", "per", "rate", "side"
_GREEK = (
    *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "kappa", "mu", "nu"),
    *("xi", "pi", "rho", "sigma", "tau", "phi", "chi", "psi", "omega"),
)
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "_&%$#{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
    | {'"': r"\texttt{\char34}", "−": "$-$", "≤": r"$\le$", "≥": r"$\ge$", "∞": r"$\infty$"}
    | {unicodedata.lookup(f"GREEK SMALL LETTER {name}"): f"$\\{name}$" for name in _GREEK}
    | {"λ": r"$\lambda$"}  # which Unicode spells in its own way
)
_OF_TEXT_FONTS = "ßæÆøØłŁœŒ×±°µ\u2013\u2014\u2018\u2019\u201c\u201d"

Cells = Sequence[Sequence[str]]


def escaped(text: str) -> str:
    """Write any text so that LaTeX sets it as text. A sign that it lacks becomes its code point."""
    signs = unicodedata.normalize("NFC", text)
    return "".join(
        each.translate(_ESCAPES) if can_set(each) else f"{{[}}U+{ord(each):04X}]" for each in signs
    )


def can_set(sign: str) -> bool:
    """Tell whether LaTeX has a sign with no package."""
    if sign.isascii() or ord(sign) in _ESCAPES or sign in _OF_TEXT_FONTS:
        return True
    parts = unicodedata.normalize("NFD", sign)  # a letter, and any accents
    is_latin = sign < "\u017f" and parts[0].isascii()
    return is_latin and len(parts) == 2 and parts[1] != "\N{COMBINING OGONEK}"


def below_a_table(note: str) -> str:
    """Set a note with a ragged right edge, so that no long name pushes a line past the margin."""
    return f"\\medskip{{\\raggedright\\noindent {note}\\par}}"


def tabulars(columns: Sequence[str], cells: Cells, fits_the_width: bool) -> str:
    """Write a tabular for each page's worth of rows, and if asked, of columns."""
    groups = _groups(columns, cells) if fits_the_width else [list(range(len(columns)))]

    def line(row: Sequence[str], group: list[int]) -> str:
        texts = [escaped(row[k]) for k in group]
        if fits_the_width:
            texts = [re.sub(r"^-(?=\d)", "$-$", text) for text in texts]
        return " & ".join(texts) + " \\\\\n"

    tabulars = []
    for group in groups:
        opening = (
            "\\noindent" * fits_the_width + f"\\begin{{tabular}}{{l{'r' * (len(group) - 1)}}}\n"
        )
        for start in range(0, len(cells) or 1, ROWS_ON_A_PAGE):
            body = "".join(line(row, group) for row in cells[start : start + ROWS_ON_A_PAGE])
            tabulars.append(f"{opening}{line(columns, group)}\\hline\n{body}\\end{{tabular}}\n")
    return ("\n\\bigskip\n" if fits_the_width else "\n").join(tabulars)


def _groups(columns: Sequence[str], cells: Cells) -> list[list[int]]:
    """Deal the columns out into groups that fit a page. Each repeats those that name a row."""
    widths = [
        COLUMN_POINTS + CHARACTER_POINTS * max(map(len, column))
        for column in zip(columns, *cells, strict=True)
    ]
    keys = [k for k, column in enumerate(columns) if column in _KEYS]
    units: list[list[int]] = []  # a figure stays with its standard error
    for k, column in enumerate(columns):
        if units and (column == "se" or column.endswith("_se")):
            units[-1].append(k)
        elif k not in keys:
            units.append([k])
    groups = [list(keys)]
    for unit in units:
        if groups[-1] != keys and sum(widths[k] for k in groups[-1] + unit) > PAGE_POINTS:
            groups.append(list(keys))
        groups[-1] += unit
    return [sorted(group) for group in groups]
