"""One simulated factor, and a table of them for people to read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from madgpu._public import public


@public
@dataclass(frozen=True)
class Estimate:
    """The factor of one estimator at one sample size.

    `factor` and `se` are the best estimate, and `method` says how it was obtained: "exact",
    "controlled" or "plain". Under a parent it may be "median": the statistic then has no finite
    variance, and the factor makes its median right. `plain_factor` and `plain_se` follow the paper:
    1 / mean MAD. A standard error is NaN when there are too few repetitions to estimate it.
    """

    estimator: str
    n: int
    repetitions: int
    factor: float
    se: float
    plain_factor: float
    plain_se: float
    method: str
    finished: bool


def for_reading(rows: Sequence[Estimate], expected: Mapping[int, int | None]) -> list[list[str]]:
    """Return the headings, and a line for each size. `expected` has each size's final count."""
    exact = {row.estimator for row in rows if row.method == "exact"}
    names = dict.fromkeys(row.estimator for row in rows)
    lines: dict[int, list[str]] = {}
    for row in rows:
        lines.setdefault(row.n, [str(row.n), _count(row, expected[row.n])]).append(_with_error(row))
    headings = [
        "n",
        "repetitions",
        *(f"{name} (exact)" if name in exact else name for name in names),
    ]
    return [headings, *(lines[n] for n in sorted(lines))]


def _with_error(row: Estimate) -> str:
    """Format a factor with its standard error, to two significant digits of that error."""
    if row.method == "exact":
        return f"{row.factor:.9f}"
    if not row.se > 0:
        return f"{row.factor:#.3g} ± ?"
    digits = min(30, max(2, 1 - math.floor(math.log10(row.se))))
    return f"{row.factor:.{digits}f} ± {row.se:.{digits}f}{' (median)' * (row.method == 'median')}"


def _count(row: Estimate, expected: int | None) -> str:
    if row.finished:
        return f"{row.repetitions:,}"
    share = f" ({percent(row.repetitions / expected)})" if expected else ""
    return f"{row.repetitions:,} so far{share}"


def percent(share: float) -> str:
    """Write a share, rounded down so that unfinished work never shows 100%."""
    return f"{int(100 * share)}%" if share >= 0.01 else f"{100 * share:.1g}%"
