"""Measure the errors of the kernel's approximations, and the bias that they put into a factor.

    python scripts/measure_errors.py

The bias is the difference between the kernel's factor and a float64 one from the same random
bits. Sampling noise cancels in it, so a few million repetitions resolve 1e-8.
"""

import numpy as np
import reference
from scipy.special import ndtri

from madgpu._arrays import NUMPY
from madgpu._engines import _native
from madgpu._engines.array import summarise
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.plan import Block, make_plan
from madgpu._engines.sums import no_sums
from madgpu._estimators import STANDARD
from madgpu._results.estimates import controlled, plain

BEST = _native.instruction_sets()[0]


def exponential_errors(instruction_set: str = BEST) -> tuple[float, int]:
    """Return the largest error of -log2 u, and its least value, over every float32 mantissa."""
    top_octave = (np.arange(2**23, dtype=np.uint32) << 8) | np.uint32(2**31)
    edges = np.array([0, 1, 2, 2**32 - 1] * 16, dtype=np.uint32)
    words = np.concatenate([top_octave, top_octave[::64] >> 13, edges], dtype=np.uint32)
    out = np.empty_like(words)
    _native.exponential(instruction_set, words, out)
    exact = 31 - np.log2((words >> 1) | 1)
    return float(np.abs(out / 2**23 - exact).max()), int(out.view(np.int32).min())


def quantile_errors(instruction_set: str = BEST) -> tuple[float, float]:
    """Return the largest absolute error in the centre (0.001 < p < 0.999), and in the tails."""
    p = np.geomspace(2.0**-28, 0.5, 2**22).astype(np.float32)
    out = np.empty_like(p)
    _native.normal_quantile(instruction_set, p, 1 - p, out)
    error = np.abs(out - ndtri(p.astype(float)))
    return float(error[p > 0.001].max()), float(error[p <= 0.001].max())


def factor_bias(n: int, normals: int, controls: bool = False) -> tuple[float, float]:
    """Return the largest shift among the factors, and its standard error over 8 seeds."""
    fused, array = (make_plan(n, STANDARD, engine) for engine in ("fused", "array"))
    rows = max(1, 2**17 // n)
    count = max(1, normals // 8 // n // rows) * rows
    shifts = []
    for seed in range(8):
        ours, exact = FusedCpu().compute(Block(fused, seed, 0, count)), no_sums(2)
        for first in range(0, count, rows):
            exact += summarise(NUMPY, reference.samples(seed, n, first, rows), array)
        a, b = ours.products, exact.products
        if controls:
            pairs = [(controlled(a, fused.means, k), controlled(b, array.means, k)) for k in (0, 1)]
        else:
            pairs = [(plain(a, k), plain(b, k)) for k in (None, 0, 1)]
        shifts.append([kernel.factor - float64.factor for kernel, float64 in pairs])
    worst = max(np.transpose(shifts), key=lambda column: abs(column.mean()))
    return float(worst.mean()), float(worst.std(ddof=1) / np.sqrt(8))


def main() -> None:
    print(f"-log2 u: largest error {exponential_errors()[0]:.1e}")
    centre, tails = quantile_errors()
    print(f"normal quantile: largest error {centre:.1e} in the centre, {tails:.1e} in the tails")
    for n in 2, 3, 4, 5, 10, 45, 100, 1000, 10_000, 100_000:
        normals = max(10**8, 20_000 * n)
        print("n = {}: plain factors move by {:+.1e} ± {:.0e}".format(n, *factor_bias(n, normals)))
    for n in 3, 10, 100, 1000:
        shift = factor_bias(n, 2 * 10**7, controls=True)
        print("n = {}: controlled factors move by {:+.1e} ± {:.0e}".format(n, *shift))


if __name__ == "__main__":
    main()
