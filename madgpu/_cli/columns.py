"""Plain-text tables. Unlike rich's, they never wrap or cut a number to fit the terminal."""


def aligned(rows: list[list[str]]) -> str:
    """Lay out a table. The first column is aligned right, and the others left."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ([row[0].rjust(first), *map(str.ljust, row[1:], widths)] for row in rows)
    return "\n".join("  ".join(line).rstrip() for line in lines)
