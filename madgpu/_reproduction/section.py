"""What a section of the report is made of, and how a verdict follows from the data."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from madgpu._checks.comparison import z_limit

REPRODUCED, DIFFERS, UNRESOLVED = "reproduced", "differs", "not resolved at this precision"

Record = dict[str, Any]  # a row of a table, whose cells are numbers or text


@dataclass(frozen=True)
class Finding:
    claim: str
    verdict: str
    evidence: str


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    rows: Sequence[Mapping[str, object]]


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Section:
    title: str
    method: str
    findings: list[Finding]
    plots: list[Plot]
    tables: list[Table]


def agreement(claim: str, z: Iterable[float], *, precise: bool = True, more: str = "") -> Finding:
    """Judge a claim that values match, from their differences in standard errors.

    Agreement counts only if our side is `precise` enough to have shown a disagreement.
    """
    gaps = [abs(each) for each in z]
    apart = sum(not gap <= z_limit(len(gaps)) for gap in gaps)
    evidence = (
        f"{len(gaps) - apart} of {len(gaps)} values agree; the largest gap is {max(gaps):.1f} "
        f"standard errors. {more}"
    )
    return Finding(
        claim, DIFFERS if apart else REPRODUCED if precise else UNRESOLVED, evidence.strip()
    )


def ordering(claim: str, z: Mapping[str, float]) -> Finding:
    """Judge a claim that differences are positive. `z` has each case's, in standard errors."""
    limit = z_limit(len(z))
    against = [case for case, value in z.items() if value < -limit]
    held = sum(value > limit for value in z.values())
    evidence = f"It clearly holds in {held} of {len(z)} cases"
    if against:
        return Finding(claim, DIFFERS, f"{evidence}, and clearly not for {'; '.join(against)}.")
    return Finding(claim, REPRODUCED if held == len(z) else UNRESOLVED, f"{evidence}.")
