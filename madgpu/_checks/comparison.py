"""A simulation beside the exact values and the paper's."""

import math
from collections.abc import Iterable

from scipy.special import ndtri

from madgpu._results.results import Estimate, Results
from madgpu._theory import paper

FALSE_ALARM = 0.001  # the chance that any one of a family of sound comparisons is flagged


def z_limit(comparisons: int) -> float:
    """The standard errors beyond which one of so many comparisons counts (Bonferroni)."""
    return -float(ndtri(FALSE_ALARM / 2 / max(comparisons, 1)))


def paper_se(row: Estimate) -> float:
    """The standard error that the paper's count of repetitions gives."""
    return row.plain_se * math.sqrt(row.repetitions / paper.repetitions(row.n))


def z_beyond_rounding(printed: float, ours: float, se: float, rounding: float) -> float:
    """Printed minus ours in standard errors, less the part that rounding can explain."""
    return math.copysign(max(abs(printed - ours) - rounding, 0.0), printed - ours) / se


def printed_z(row: Estimate) -> float:
    printed = paper.factors(row.estimator)[row.n]
    return z_beyond_rounding(printed, row.factor, math.hypot(row.se, paper_se(row)), paper.ROUNDING)


def drift(rows: Iterable[Estimate]) -> list[float]:
    """Each plain sample-median estimate minus the exact value, in standard errors."""
    return [
        (row.plain_factor - row.factor) / row.plain_se
        for row in rows
        if row.method == "exact" and row.plain_se > 0
    ]


def summary(results: Results) -> list[str]:
    lines = []
    if z := drift(results):
        worst = max(map(abs, z))
        verdict = "as chance allows" if worst < z_limit(len(z)) else "MORE THAN CHANCE ALLOWS"
        spread = f" ({math.sqrt(sum(v * v for v in z) / len(z)):.2f} rms over {len(z)} sizes)"
        lines.append(
            f"Plain sm estimates are within {worst:.1f} standard errors of the exact values"
            f"{spread if len(z) > 1 else ''}, {verdict}."
        )
    shared = [row for row in results if row.n in paper.factors(row.estimator) and row.plain_se > 0]
    apart = [row for row in shared if abs(printed_z(row)) > z_limit(len(shared))]
    if apart:
        gap, n = max(
            ((paper.factors(r.estimator)[r.n] - r.factor, r.n) for r in apart),
            key=lambda pair: abs(pair[0]),
        )
        low, high = min(row.n for row in apart), max(row.n for row in apart)
        lines.append(
            f"{len(apart)} of {len(shared)} factors differ from the paper's beyond noise and "
            f"rounding, at n = {low if low == high else f'{low} to {high}'}. "
            f"The paper's is furthest at n = {n}, by {gap:+.5f}."
        )
    elif shared:
        lines.append(f"At this precision, none of {len(shared)} factors differs from the paper's.")
    return lines
