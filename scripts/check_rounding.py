"""How true the library stays on rounded normal data, at the worst of many steps and offsets.

docs/outliers.md quotes the output. Name other estimators as arguments.
"""

import sys
import warnings
from itertools import product

import numpy as np

import madgpu

SIZES = 5, 6, 7, 10, 11, 20, 21, 50, 200, 1000, 50_000
FINE = 0.25, 0.45, 0.5, 0.67, 0.85, 1.0
COARSE = 1.15, 1.35, 1.5, 1.8, 2.3, 3.0, 4.0
OFFSETS = 0, 0.125, 0.25, 0.375, 0.5
RATES = 0.0027, 0.05
VALUES = 10**6


def worst(name: str, n: int) -> str:
    normal = np.sort(np.random.default_rng(n).standard_normal((VALUES // n, n)))
    unrounded = madgpu.scale(normal, name, axis=1).mean()
    bias, coverage, rates = [], [], []
    for step, offset in product(FINE + COARSE, OFFSETS):
        x = np.round(normal / step + offset) * step
        low, high = madgpu.interval(x, name, axis=1, resolution=step)
        coverage.append(np.mean((low <= 1) & (high >= 1)))
        for rate in RATES:
            rates.append(madgpu.outliers(x, name, rate=rate, axis=1, resolution=step).mean() / rate)
        if step in FINE:
            bias.append(madgpu.scale(x, name, axis=1, resolution=step).mean() / unrounded - 1)
    return f"{min(bias):+.1%} to {max(bias):+.1%} | {min(coverage):.1%} | {max(rates):.2f}"


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the resolution is too coarse")
    print("estimator | n | bias, steps to σ | least coverage | most alarms over the rate")
    for name, n in product(sys.argv[1:] or ["sm", "hd", "thd-sqrt"], SIZES):
        print(name, n, worst(name, n), sep=" | ", flush=True)
