"""Why the printed factors differ: the paper's random number generator, beside a sound one.

The paper's simulator (github.com/AndreyAkinshin/paper-mad-factors) drew from .NET's seeded
System.Random, and made each normal from two consecutive uniforms.
"""

import math

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.special import erf

from madgpu._arrays import NUMPY, Floats
from madgpu._checks.comparison import paper_se, z_beyond_rounding
from madgpu._estimators import STANDARD
from madgpu._reports.drawing import SIZE, STYLES, panels
from madgpu._reproduction.section import (
    REPRODUCED,
    Plot,
    Record,
    Section,
    Table,
    agreement,
    ordering,
)
from madgpu._reproduction.workspace import Workspace
from madgpu._results.results import Results
from madgpu._sorting.deviations import raw_mad
from madgpu._tables import paper

LONG_LAG, SHORT_LAG, MODULUS = 55, 34, 2**31 - 1
FIRST_AFFECTED = LONG_LAG // 2 + 1
SIZES = (20, 27, 28, 45, 64)
PARTS = 10  # independent pieces of each simulation
THRESHOLDS = np.array([0.45, 0.55, 0.63, 0.71, 0.8, 0.9])
METHOD = (
    "The paper's simulator drew from .NET's seeded System.Random, whose values obey "
    f"x[k] = (x[k−{LONG_LAG}] − x[k−{SHORT_LAG}]) mod (2³¹ − 1), and used two of them for each "
    f"normal. From n = {FIRST_AFFECTED}, a sample spans more than {LONG_LAG} of them, and its "
    "values are no longer independent. Here the same code runs on that recurrence and on PCG64."
)


def uniforms(
    generator: str, rng: np.random.Generator, length: int, count: int
) -> NDArray[np.int32]:
    """Draw `count` columns of `length` consecutive outputs, as integers below the modulus."""
    if generator == "sound":
        return rng.integers(MODULUS, size=(length, count), dtype=np.int32)
    x = np.empty((LONG_LAG + length, count), np.int32)
    x[:LONG_LAG] = uniforms("sound", rng, LONG_LAG, count)  # a random point of the stream
    for k in range(LONG_LAG, len(x), SHORT_LAG):
        new = x[k : k + SHORT_LAG]
        np.subtract(x[k - LONG_LAG :][: len(new)], x[k - SHORT_LAG :][: len(new)], out=new)
        new += (new >> 31) & MODULUS
    return x[LONG_LAG:]


def mean_mads(generator: str, n: int, repetitions: int, rng: np.random.Generator) -> Floats:
    """Simulate each estimator's mean MAD, and return it with the variance of that mean.

    The usual control variates assume independent values. The mean share of values within a
    threshold does not, so a few such shares are the controls here.
    """
    columns, rows = [], 2**17 // n
    for _ in range(-(-repetitions // rows)):
        u = (uniforms(generator, rng, 2 * n, rows).astype(np.float32) + 0.5) / MODULUS
        x = np.sqrt(-2 * np.log(u[0::2])) * np.sin(2 * np.pi * u[1::2])
        size = np.abs(x)
        shares = [(size < np.float32(t)).sum(axis=0, dtype=np.int16) / n for t in THRESHOLDS]
        ordered = np.sort(x.T.copy(), axis=1).astype(float)
        columns.append([*shares, *(raw_mad(NUMPY, ordered, e.weights(n)) for e in STANDARD)])
    data, k = np.hstack(columns), len(THRESHOLDS)
    means, covariance = data.mean(axis=1), np.cov(data)
    slopes = np.linalg.solve(covariance[:k, :k], covariance[:k, k:])
    residual = np.diag(covariance[k:, k:] - covariance[k:, :k] @ slopes)
    mean = means[k:] - (means[:k] - erf(THRESHOLDS / math.sqrt(2))) @ slopes
    return np.array([mean, residual / data.shape[1]])


def section(workspace: Workspace, results: Results) -> Section:
    def generator_piece(key: tuple[str, int, int], rng: np.random.Generator) -> Floats:
        return mean_mads(key[0], key[1], workspace.effort.generator_repetitions // PARTS, rng)

    keys = [(g, n, part) for g in ("lagged", "sound") for n in SIZES for part in range(PARTS)]
    pieces = workspace.pieces("The paper's generator", generator_piece, keys)
    rows: list[Record] = []
    for k, estimator in enumerate(STANDARD):
        for n in SIZES:
            ours = results.estimate(n, estimator.name)
            row = {"estimator": estimator.name, "n": n, "madgpu": ours.factor, "madgpu_se": ours.se}
            row |= {"printed": paper.factors(estimator.name)[n], "printed_se": paper_se(ours)}
            for name in "lagged", "sound":
                mean, variance = np.mean([pieces[name, n, p][:, k] for p in range(PARTS)], axis=0)
                row |= {name: 1 / mean, f"{name}_se": math.sqrt(variance / PARTS) / mean**2}
            rows.append(row)

    def z(row: Record, left: str, right: str) -> float:
        se = math.hypot(row[f"{left}_se"], row[f"{right}_se"])
        return z_beyond_rounding(row[left], row[right], se, paper.ROUNDING * (left == "printed"))

    excess = {
        e.name: [
            z(r, "lagged", "madgpu") for r in rows if r["estimator"] == e.name and r["n"] >= 45
        ]
        for e in STANDARD
    }
    effect = ordering(
        "At n = 45 and 64 together, the lagged generator gives larger factors than madgpu",
        {name: sum(each) / math.sqrt(len(each)) for name, each in excess.items()},
    )
    below = [row for row in rows if row["n"] < FIRST_AFFECTED]
    matches = {
        "The lagged generator gives the paper's values": [z(r, "printed", "lagged") for r in rows],
        "A sound generator gives madgpu's values": [z(r, "sound", "madgpu") for r in rows],
        f"Below n = {FIRST_AFFECTED}, the lagged generator gives madgpu's values too": [
            z(row, "lagged", "madgpu") for row in below
        ],
    }
    # A match means something only at a precision that tells the two generators apart.
    precise = effect.verdict == REPRODUCED
    findings = [effect, *(agreement(*match, precise=precise) for match in matches.items())]
    caption = (
        "Factors from each generator, and as printed, minus madgpu's. Bars are ±2 standard "
        "errors; the printed values' bars show their rounding."
    )
    plots = [Plot("generator", caption, _figure(rows))]
    tables = [Table("generator", "Factors by generator.", rows)]
    return Section("Why the printed factors differ", METHOD, findings, plots, tables)


def _figure(all_rows: list[Record]) -> Figure:
    figure, grid = panels(1, 3, 3.8, sharey=True)
    series = {
        "printed": ("Printed in the paper", "#000000", "x"),
        "lagged": ("Lagged generator", "#E69F00", "D"),
        "sound": ("Sound generator", "#56B4E9", "v"),
    }
    for axes, estimator in zip(grid, STANDARD, strict=True):
        rows = [row for row in all_rows if row["estimator"] == estimator.name]
        for k, (name, (label, colour, marker)) in enumerate(series.items()):
            gaps = [row[name] - row["madgpu"] for row in rows]
            bars = paper.ROUNDING if name == "printed" else [2 * row[f"{name}_se"] for row in rows]
            places = np.arange(len(SIZES)) + 0.2 * (k - 1)
            axes.errorbar(
                places, gaps, bars, linestyle="", color=colour, marker=marker, label=label
            )
        axes.axhline(0, color="0.3", linewidth=0.8)
        axes.set_xticks(range(len(SIZES)), map(str, SIZES))
        axes.set(xlabel=SIZE, title=STYLES[estimator.name]["label"])
    grid[0].set_ylabel("Factor − madgpu's")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
