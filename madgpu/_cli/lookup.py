"""The table that `madgpu factor` prints."""

from madgpu._cli.columns import aligned
from madgpu._simulation.parsing import parse_estimators, parse_sizes
from madgpu._theory.estimators import SM
from madgpu._theory.factors import factor


def table(sizes: str, estimators: str) -> str:
    chosen = parse_estimators(estimators)
    rows = [["n", *(estimator.name for estimator in chosen)]]
    for n in parse_sizes(sizes, largest=10**18, most=100_000):
        # No more digits than are known: the sample median's are exact, the others simulated.
        rows.append([str(n), *(f"{factor(n, e.name):.{9 if e == SM else 6}f}" for e in chosen)])
    return aligned(rows)
