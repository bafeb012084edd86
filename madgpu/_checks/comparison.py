"""Comparing simulated factors with the exact values and with the paper's."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

from scipy.special import ndtri

from madgpu._engines.plan import in_order
from madgpu._estimators import parse_estimator
from madgpu._results.results import Estimate, Results, results_of
from madgpu._results.state import State
from madgpu._tables import paper
from madgpu._tables.tables import exact_factor, is_at_hand, is_shipped, simulated_factor

# Below this count, an estimate's error is too far from normal to judge at five standard errors.
FEWEST_TO_COMPARE = 4096
FALSE_ALARM = 0.001  # the chance that any one of a family of sound comparisons is flagged


def z_limit(comparisons: int) -> float:
    """Return the |z| beyond which one of this many comparisons is significant (Bonferroni)."""
    return -float(ndtri(FALSE_ALARM / 2 / max(comparisons, 1)))


def paper_se(row: Estimate) -> float:
    """Return the standard error that this factor would have with the paper's repetitions."""
    return row.plain_se * math.sqrt(row.repetitions / paper.repetitions(row.n))


def z_beyond_rounding(printed: float, ours: float, se: float, rounding: float) -> float:
    """Return printed minus ours in standard errors, less what rounding can explain."""
    return math.copysign(max(abs(printed - ours) - rounding, 0.0), printed - ours) / se


def printed_z(row: Estimate) -> float:
    printed = paper.factors(row.estimator)[row.n]
    return z_beyond_rounding(printed, row.factor, math.hypot(row.se, paper_se(row)), paper.ROUNDING)


@dataclass(frozen=True)
class Gap:
    """A simulated factor minus the shipped one, which for a MAD is exact."""

    row: Estimate
    kind: str  # "plain" or "controlled"
    size: float
    se: float

    @property
    def z(self) -> float:
        return self.size / self.se


def with_sample_median(state: State) -> Results:
    """Return a run's results with the sample median's, which every run computes as a control."""
    return results_of(replace(state, estimators=in_order(state.estimators)))


def gaps(rows: Iterable[Estimate], deadline: float = -math.inf) -> list[Gap]:
    """Compare each factor for normal data that has enough repetitions with its known value.

    Exact values that need a quadrature are computed only until the deadline.
    """
    compared = []
    for row in sorted(rows, key=lambda row: row.n):
        case = row.n, parse_estimator(row.estimator)
        if (
            is_shipped(case[1])
            and row.repetitions >= FEWEST_TO_COMPARE
            and (is_at_hand(*case) or time.monotonic() < deadline)
        ):
            known, se = (exact_factor(*case), 0.0) if case[1].is_mad else simulated_factor(*case)
            compared.append(
                Gap(row, "plain", row.plain_factor - known, math.hypot(row.plain_se, se))
            )
            if row.method == "controlled":
                compared.append(Gap(row, "controlled", row.factor - known, math.hypot(row.se, se)))
    return compared


def made_exact(results: Results) -> Results:
    """Replace each simulated factor by its exact value."""
    rows = (
        replace(r, factor=exact_factor(r.n, parse_estimator(r.estimator)), se=0.0, method="exact")
        for r in results
    )
    return replace(results, _rows=tuple(rows))


def summary(results: Results) -> list[str]:
    """Say how a run compares with the known values and with the paper, in a line or two."""
    lines = []
    if results.parent:
        lines.append(f"The factors are for samples from {results.parent}.")
        if any(row.method == "median" for row in results):
            lines.append("(median): with no finite variance, the factor makes the median right.")
        return lines
    if z := [gap.z for gap in gaps(results)]:
        sound = all(abs(each) <= z_limit(len(z)) for each in z)
        verdict = (
            "as chance allows" if sound else "MORE THAN CHANCE ALLOWS: run `madgpu crosscheck`"
        )
        lines.append(
            f"The simulated factors are within {max(map(abs, z)):.1f} standard errors of the known "
            f"values ({math.hypot(*z) / math.sqrt(len(z)):.2f} rms over {len(z)}), {verdict}."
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
