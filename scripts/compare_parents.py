"""Draw the figure of docs/parents.md: false alarms with and without the parent, on SciPy samples.

python scripts/compare_parents.py
"""

from pathlib import Path

from brute_force import draw
from scipy import stats

import madgpu
from madgpu._reports.drawing import SIZE, log_sizes, panels

PARENTS = {
    "expon": stats.expon(),
    "lognorm(0.5)": stats.lognorm(0.5),
    "t(3)": stats.t(3),
    "laplace": stats.laplace(),
}
SIZES = [5, 10, 20, 50, 100, 1000, 10_000]
VALUES = 1e7


def main() -> None:
    figure, (without, given) = panels(1, 2, 3.8)
    for (name, parent), marker in zip(PARENTS.items(), "os^x", strict=True):
        samples = [draw(parent, n, VALUES) for n in SIZES]
        for axes, assumed in (without, None), (given, parent):
            percents = [100 * madgpu.outliers(x, axis=1, parent=assumed).mean() for x in samples]
            axes.plot(SIZES, percents, marker=marker, label=name)
            print(
                f"{name:13}{'with' if assumed else 'without':8}", *map("{:.3f}%".format, percents)
            )
    for axes, title in (without, "Without the parent"), (given, "With the parent"):
        axes.set(title=title, xlabel=SIZE, ylabel="Clean values flagged", yscale="log")
        axes.set_yticks([0.27, 1, 3, 10], ["0.27%", "1%", "3%", "10%"])
        axes.set_ylim(0.1, 10)
        log_sizes(axes, SIZES)
    given.legend(title="The data's distribution")
    figure.savefig(Path(__file__).parents[1] / "docs" / "parents.png", dpi=90)


if __name__ == "__main__":
    main()
