"""What Akinshin (2022), arXiv:2207.12005, printed."""

import math
from functools import cache

from madgpu._tables.tables import read_csv

# The paper's α and β in C_n = C_inf / (1 + α/n + β/n²), for n > 100.
COEFFICIENTS = {
    "park": (-0.7591, -1.3239),
    "sm": (-0.7668, -2.1897),
    "hd": (-0.4912, -7.6350),
    "thd-sqrt": (-0.6954, -4.9261),
}
LAST_IN_FULL = 100  # its tables have every size up to here
ROUNDING = 5e-5  # factors are printed to four decimals
ROUNDING_SD = ROUNDING / math.sqrt(3)


@cache
def factors(column: str) -> dict[int, float]:
    """Return the printed factors by n, for an estimator or "park". Other names have none."""
    rows = read_csv("paper_factors.csv")
    return {int(row["n"]): float(row[column]) for row in rows if row.get(column)}


def sizes() -> tuple[int, ...]:
    return tuple(factors("sm"))


def repetitions(n: int) -> int:
    return 10**9 if n <= 10 else 5 * 10**8 if n <= 100 else 2 * 10**8
