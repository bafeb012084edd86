"""The table and the figure of docs/estimators.md, from fresh NumPy samples.

python scripts/compare_estimators.py
"""

from pathlib import Path

import numpy as np

import madgpu
from madgpu._reports.drawing import SIZE, STYLES, log_sizes, panels

NAMES = "sm", "thd-sqrt", "hd", "sn", "qn", "shamos"
SIZES = 5, 6, 7, 8, 9, 10, 12, 14, 16, 20, 25, 30
SAMPLES = 200_000
OTHER_STYLES = {"sn": ("tab:purple", "v"), "qn": ("black", "D"), "shamos": ("tab:gray", "x")}


def normal(n: int) -> np.typing.NDArray[np.float64]:
    return np.random.default_rng(n).standard_normal((SAMPLES, n))


def efficiency(name: str, n: int) -> float:
    """Return the variance of the unbiased standard deviation over this estimator's."""
    x = normal(n)
    sd = x.std(axis=1)
    return float(np.var(sd / sd.mean()) / np.var(madgpu.scale(x, name, axis=1)))


def caught(name: str, n: int, count: int) -> float:
    """Return the share of values at 6σ that `outliers` flags, with `count` in each sample."""
    x = normal(n)
    x[:, :count] = 6
    return float(madgpu.outliers(x + 1e-9 * normal(n), name, axis=1)[:, :count].mean())


def main() -> None:
    figure, both = panels(1, 2, 3.8)
    for name in NAMES:
        style = STYLES.get(name) or dict(zip(("color", "marker"), OTHER_STYLES[name], strict=True))
        shares = [[100 * caught(name, n, count) for n in SIZES] for count in (1, 2)]
        for axes, each in zip(both, shares, strict=True):
            axes.plot(SIZES, each, **{**style, "label": name})
        efficiencies = (f"{efficiency(name, n):.0%}" for n in (10, 100))
        print(name, *efficiencies, *(f"{each[SIZES.index(10)]:.0f}%" for each in shares), sep=" | ")
    for axes, title in zip(both, ("One outlier at 6σ", "Two outliers at 6σ"), strict=True):
        axes.set(title=title, xlabel=SIZE, ylabel="Caught, %")
        log_sizes(axes, [5, 7, 10, 14, 20, 30])
    both[0].legend()
    figure.savefig(Path(__file__).parents[1] / "docs" / "caught.png", dpi=90)


if __name__ == "__main__":
    main()
