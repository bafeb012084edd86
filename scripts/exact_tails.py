"""Fit the series for the sample median's exact tails.

    python scripts/exact_tails.py

It ends by printing their largest errors at sizes and levels that they were not fitted on.
"""

from itertools import product

import numpy as np
from numpy.polynomial.chebyshev import chebfit, chebpts1
from scipy.special import ndtr
from tail_quadrature import quantile

from madgpu._arrays import Floats
from madgpu._estimators import SM
from madgpu._tables import exact_tails
from madgpu._tables.exact_tails import LAST_FITTED, LAST_TABULATED, PANELS
from madgpu._tables.tables import DATA, exact_factor
from madgpu._theory.bins import SAMPLE, SCALE, VALUE

MOST_LEVELS, HIGH_RATES, SIZES, DEGREE_IN_SIZE = 16, 7, 17, 14
HELD_OUT = (
    3,
    4,
    5,
    6,
    7,
    8,
    13,
    26,
    40,
    41,
    42,
    57,
    100,
    333,
    2222,
    31_001,
    500_000,
    10**7,
    10**8 + 1,
)


def corrected(n: int, kind: int, p: float) -> float:
    return quantile(n, kind, p) * exact_factor(n) ** (1 if kind == SCALE else -1)


def series_in_level(n: int) -> Floats:
    found = np.zeros((len(PANELS), len(PANELS[VALUE]) - 1, MOST_LEVELS))
    kinds = PANELS if n > 2 else [SCALE]
    for kind, panel in ((each, k) for each in kinds for k in range(len(PANELS[each]) - 1)):
        places = chebpts1(HIGH_RATES if panel and kind != SCALE else MOST_LEVELS)
        low, high = exact_tails.normal_score(kind, np.array(PANELS[kind][panel : panel + 2]))
        excesses = []
        for p in ndtr(low + (high - low) * (places + 1) / 2) * (1 if kind == SCALE else 2):
            limit, error = exact_tails.large_sample(SM, kind, p, np.array(float(n)))
            excesses.append(np.log(corrected(n, kind, p) / limit) / error)
        found[kind, panel, : len(places)] = chebfit(places, excesses, len(places) - 1)
    return found


def series_in_size(parity: int) -> Floats:
    wanted = LAST_TABULATED * (LAST_FITTED / LAST_TABULATED) ** ((chebpts1(SIZES) + 1) / 2)
    sizes = (wanted + 1) // 2 * 2 + parity
    found = np.array([series_in_level(int(n)) for n in sizes])
    fitted = chebfit(
        exact_tails.size_place(sizes), found.reshape(SIZES, -1), DEGREE_IN_SIZE, w=1 / sizes
    )
    return np.moveaxis(fitted.reshape(-1, *found.shape[1:]), 0, -1)


def error(n: int, kind: int, p: float) -> float:
    found = exact_tails.quantiles(kind, p, np.array(float(n)), np.array(n % 2 == 1))
    return abs(float(found) / corrected(n, kind, p) - 1)


def main() -> None:
    tabulated = np.stack([series_in_level(n) for n in range(2, LAST_TABULATED + 1)], axis=-1)
    np.savez_compressed(
        DATA / "exact_tails.npz", tabulated=tabulated, even=series_in_size(0), odd=series_in_size(1)
    )
    groups = {
        "intervals": [(SCALE, p) for p in (5e-10, 3e-6, 0.025, 0.4, 0.975, 1 - 3e-6, 1 - 5e-10)],
        "rates to 0.05": list(product((VALUE, SAMPLE), (1e-12, 5.7e-7, 0.0027, 0.05))),
        "higher rates": [(VALUE, 0.1), (VALUE, 0.177), (VALUE, 0.3), (SAMPLE, 0.2), (SAMPLE, 0.5)],
    }
    for n in HELD_OUT:
        worst = (
            f"{name} {max(error(n, *each) for each in levels):.0e}"
            for name, levels in groups.items()
        )
        print(f"n = {n}", *worst, sep=", ", flush=True)


if __name__ == "__main__":
    main()
