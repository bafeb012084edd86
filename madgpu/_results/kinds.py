"""Which kind of tallies belongs to which kind of run."""

from collections.abc import Sequence
from typing import Any

from madgpu._engines.kinds.base import Plan, Sampling
from madgpu._engines.kinds.normal import NormalPlan
from madgpu._engines.kinds.parent import ParentPlan, ParentSampling
from madgpu._engines.sums import Sums
from madgpu._results.normal_tallies import NormalTallies
from madgpu._results.parent_tallies import ParentTallies
from madgpu._results.tallies import Tallies
from madgpu._theory.bins import Bins, ParentBins


def tallies_of(plan: Plan, sums: Sums) -> Tallies:
    if isinstance(plan, ParentPlan):
        return ParentTallies(plan.n, sums, plan.bins, plan.sampling.parent)
    assert isinstance(plan, NormalPlan)
    return NormalTallies(plan.n, sums, plan.bins)


def unpickled_tallies(sampling: Sampling, n: int, sums: Sums, flat: Sequence[Any]) -> Tallies:
    """Make tallies again, given what their `flat_bins` returned in any release."""
    normal = tuple(Bins(*each[:4]) for each in flat)
    if not isinstance(sampling, ParentSampling):
        return NormalTallies(n, sums, normal)
    bins = []
    for (start, shift, _, _, closeness, _, typical, breakdown), own in zip(
        flat, normal, strict=True
    ):
        ranges = [number for each in closeness for number in each]
        bins.append(ParentBins.from_file([start, shift, typical, *ranges, breakdown], own))
    return ParentTallies(n, sums, tuple(bins), sampling.parent)
