"""The paper's closed forms, and its opening example."""

import math

import numpy as np
from matplotlib.figure import Figure

from madgpu._reports.drawing import panels
from madgpu._reproduction.section import (
    DIFFERS,
    REPRODUCED,
    Finding,
    Plot,
    Section,
    Table,
    agreement,
)
from madgpu._results.results import Results

# The (share, σ) of each component, and the standard deviation that the paper states.
MIXTURES = {
    "U1": ([(1.0, 1.0)], 1),
    "U2": ([(0.95, 1.0), (0.05, 49.0)], 11),
    "U3": ([(0.9, 1.0), (0.1, 9.0)], 3),
}
METHOD = (
    "At n = 2 every estimator's MAD is half the range, and its factor is √π. The sample median has "
    "a closed form at n = 3 too, √π / (6 − 3√3), which the paper does not give."
)


def section(results: Results) -> Section:
    closed = {(name, 2): math.sqrt(math.pi) for name in results.estimators}
    closed["sm", 3] = math.sqrt(math.pi) / (6 - 3 * math.sqrt(3))
    pairs = [(value, results.estimate(n, name)) for (name, n), value in closed.items()]
    rows = [
        {"estimator": row.estimator, "n": row.n, "closed_form": value}
        | {column: getattr(row, column) for column in ("factor", "se", "plain_factor", "plain_se")}
        for value, row in pairs
    ]
    sigmas = [math.sqrt(sum(share * s * s for share, s in parts)) for parts, _ in MIXTURES.values()]
    stated = [sigma for _, sigma in MIXTURES.values()]
    findings = [
        agreement(
            "The factor at n = 2 is √π",
            ((row.plain_factor - value) / row.plain_se for value, row in pairs if row.n == 2),
            more=f"Quadrature is within {abs(results.estimate(2).factor - closed['sm', 2]):.0e}.",
        ),
        Finding(
            "The mixtures of Figure 1 have standard deviations 1, 11 and 3",
            REPRODUCED if np.allclose(sigmas, stated) else DIFFERS,
            f"They are {', '.join(f'{sigma:.4f}' for sigma in sigmas)}.",
        ),
    ]
    mixtures = {f"{name}, σ = {sigma}": parts for name, (parts, sigma) in MIXTURES.items()}
    normals = {f"Normal, σ = {sigma}": [(1.0, float(sigma))] for sigma in stated}
    plots = [
        Plot(
            "figure1_mixtures",
            "Figure 1: a normal density, and two contaminated ones.",
            _densities(mixtures, 5),
        ),
        Plot(
            "figure2_normals",
            "Figure 2: normal densities with the same standard deviations.",
            _densities(normals, 30),
        ),
    ]
    tables = [Table("closed_forms", "Closed forms beside the simulation.", rows)]
    return Section("Closed forms and the opening example", METHOD, findings, plots, tables)


def _densities(mixtures: dict[str, list[tuple[float, float]]], reach: float) -> Figure:
    figure, grid = panels(1, 3, 2.8, sharey=True)
    x = np.linspace(-reach, reach, 601)
    for axes, (title, parts) in zip(grid, mixtures.items(), strict=True):
        density = sum(share * np.exp(-((x / s) ** 2) / 2) / s for share, s in parts)
        axes.plot(x, density / math.sqrt(2 * math.pi), color="black")
        axes.set(title=title, xlabel="$x$", ylim=(0, 0.42))
    grid[0].set_ylabel("Density")
    return figure
