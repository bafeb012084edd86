"""Measure the true rates of `interval` and `cutoff` on fresh samples, and draw docs/alarms.png.

    python scripts/check_rates.py [NORMALS_PER_SIZE]

NumPy draws and reduces them in float64. A rate that they cannot resolve to 1% is left out.
Sizes up to 20 are quick, and get four times as many normals.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import madgpu
from madgpu._arrays import Floats
from madgpu._estimators import PAIRWISE, STANDARD
from madgpu._reports.drawing import SIZE, STYLES, log_sizes, panels
from madgpu._tables.levels import Per

SIZES = (3, 4, 5, 7, 10, 20, 45, 75, 150, 555, 2222, 10_000)  # from 45 up, off the tables' grid
LEVELS = {
    "tail": (0.0005, 0.0035, 0.025, 0.25),  # of an interval, on each side
    "value": (5e-5, 0.0027, 0.033, 0.2),
    "sample": (1e-3, 0.007, 0.05, 0.5),
}
Rates = dict[tuple[str, str, float], tuple[float, float]]


def measure(n: int, normals: int) -> Rates:
    """Measure each true rate and its standard error, by estimator, kind and nominal rate."""
    rng, rows = np.random.default_rng(n), max(1, 2**18 // n)
    batches: dict[tuple[str, str, float], list[float]] = {}
    unit = np.arange(n)
    ends = {
        (e.name, p): np.divide(
            madgpu.interval(unit, e.name, confidence=1 - 2 * p),
            madgpu.scale(unit, e.name, factors=1),
        )
        for e in STANDARD + PAIRWISE
        for p in LEVELS["tail"]
    }
    for _ in range(normals * (4 if n <= 20 else 1) // (rows * n)):
        x = np.sort(rng.standard_normal((rows, n)), axis=1)
        for estimator in STANDARD + PAIRWISE:
            name, weights = estimator.name, estimator.weights(n)
            if name == "shamos" and n == 3:  # it can flag nothing
                continue
            distances = np.sort(np.abs(x - (x[:, weights.ranks] @ weights.values)[:, None]), axis=1)
            if estimator.is_mad:
                raw = distances[:, weights.ranks] @ weights.values
            else:
                raw = madgpu.scale(x, name, axis=1, factors=1)
            ratios = distances / (raw * madgpu.factor(n, name))[:, None]
            hits = (
                {("usual", 0.0027): distances > 3 * 1.4826 * raw[:, None]} if name == "sm" else {}
            )
            for p in LEVELS["tail"]:
                low, high = ends[name, p]
                hits["low tail", p], hits["high tail", p] = low * raw > 1, high * raw < 1
            by_kind: dict[Per, Floats] = {"value": ratios, "sample": ratios[:, -1]}
            for per, judged in by_kind.items():
                for p in LEVELS[per]:
                    hits[per, p] = judged > madgpu.cutoff(n, name, rate=p, per=per)
            for (kind, p), hit in hits.items():
                batches.setdefault((name, kind, p), []).append(np.count_nonzero(hit) / hit.size)
    return {
        key: (float(np.mean(b)), float(np.std(b) / len(b) ** 0.5)) for key, b in batches.items()
    }


def draw(found: dict[int, Rates]) -> None:
    figure, (axes,) = panels(1, 1, 4.2)
    usual = [100 * rates["sm", "usual", 0.0027][0] for rates in found.values()]
    axes.plot(list(found), usual, color="black", marker="x", label="Three MADs from the median")
    for name in "sm", "hd", "thd-sqrt":
        ours = [100 * rates[name, "value", 0.0027][0] for rates in found.values()]
        axes.plot(list(found), ours, **STYLES[name])[0].set_label(f"madgpu.outliers, {name}")
    axes.set(yscale="log", xlabel=SIZE, ylabel="Clean values flagged")
    axes.set_yticks([0.27, 1, 3, 10, 20], ["0.27%", "1%", "3%", "10%", "20%"])
    log_sizes(axes, [3, 5, 10, 20, 50, 100, 1000, 10_000])
    axes.legend()
    figure.savefig(Path(__file__).parents[1] / "docs" / "alarms.png", dpi=90)


def main() -> None:
    normals = int(float(sys.argv[1])) if sys.argv[1:] else 10**8
    with ThreadPoolExecutor(2) as threads:
        found = dict(zip(SIZES, threads.map(lambda n: measure(n, normals), SIZES), strict=True))
    draw(found)
    for n, rates in found.items():
        errors: dict[bool, list[tuple[float, float]]] = {False: [], True: []}
        for (_, kind, p), (rate, se) in rates.items():
            if kind != "usual" and se / p < 0.01 and rate:
                errors[p in LEVELS[kind.split()[-1]][::3]].append((abs(rate / p - 1), se / p))
        inside, ends = ("{:.1%} ± {:.1%}".format(*max(each)) for each in errors.values())
        print(
            f"n = {n}: {sum(map(len, errors.values()))} rates. Worst inside the ranges {inside}, "
            f"at their ends {ends}. Three MADs flag {rates['sm', 'usual', 0.0027][0]:.2%}"
        )


if __name__ == "__main__":
    main()
