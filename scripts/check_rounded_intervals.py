"""Check that a 95% interval on rounded normal data covers σ or warns, without `resolution`.

    python scripts/check_rounded_intervals.py

It prints the worst share of such samples for each estimator and size.
"""

import warnings

import numpy as np
from numpy.typing import NDArray

import madgpu

SIZES = 20, 30, 50, 100, 300, 1000, 10_000, 100_000
STEPS = np.geomspace(1 / 200, 1, 24).tolist()  # in σ


def covers_or_warns(estimator: str, n: int, step: float, samples: int) -> NDArray[np.bool_]:
    """Return a row for each sample: whether its interval covers σ, and whether it warns."""
    rng = np.random.default_rng(n)
    offset, outcomes = rng.random(), []
    for _ in range(samples):
        x = step * np.round(rng.standard_normal(n) / step + offset)
        with warnings.catch_warnings(record=True, action="always") as caught:
            low, high = madgpu.interval(x, estimator)
        outcomes.append((low <= 1 <= high, bool(caught)))
    return np.array(outcomes)


def main() -> None:
    for estimator in "sm", "hd", "thd-sqrt", "qn", "sn", "shamos":
        worst = []
        for n in SIZES:
            samples = min(max(200_000 // n, 4), 400)
            outcomes = [covers_or_warns(estimator, n, step, samples) for step in STEPS]
            worst.append(f"{n}: {min(each.any(axis=1).mean() for each in outcomes):.0%}")
        print(f"{estimator:9}", *worst, sep="  ", flush=True)


if __name__ == "__main__":
    main()
