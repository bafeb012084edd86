"""Which kind of tallies belongs to which kind of run."""

from collections.abc import Sequence
from typing import Any

from madgpu._engines.kinds.base import Plan, Sampling
from madgpu._engines.kinds.parent import ParentSampling
from madgpu._engines.kinds.wild import WildSampling
from madgpu._engines.plan import sampling_of
from madgpu._engines.sums import Sums
from madgpu._parents.table import Parent
from madgpu._results.normal_tallies import NormalTallies
from madgpu._results.parent_tallies import ParentTallies
from madgpu._results.tallies import Tallies
from madgpu._results.wild_tallies import WildTallies
from madgpu._theory.bins import Bins, ParentBins


def tallies_of(plan: Plan, sums: Sums) -> Tallies:
    return _tallies(plan.sampling, plan.n, sums, plan.bins)


def _tallies(sampling: Sampling, n: int, sums: Sums, bins: Any) -> Tallies:
    """Make tallies from bins of the kind that the run has."""
    if isinstance(sampling, WildSampling):
        return WildTallies(n, sums, bins, sampling.parent, sampling)
    if isinstance(sampling, ParentSampling):
        return ParentTallies(n, sums, bins, sampling.parent)
    return NormalTallies(n, sums, bins)


def pickled_sampling(sampling: Sampling) -> dict[str, object]:
    """Return what a pickle keeps of a kind of run, in plain types."""
    parent = sampling.distribution
    state: dict[str, object] = {
        "_parent": parent and (parent.name, parent.quantiles, parent.is_named)
    }
    if isinstance(sampling, WildSampling):
        state["_wild"] = sampling.count, sampling.scale, sampling.shift, sampling.offset
    return state


def unpickled_sampling(state: dict[str, Any], tallied: bool) -> Sampling:
    """Take what `pickled_sampling` returned, in any release, out of a pickle's state."""
    table, wild = state.pop("_parent", None), state.pop("_wild", None)
    parent = table and Parent(*table)
    return WildSampling(parent, *wild) if wild else sampling_of(tallied, parent)


def unpickled_tallies(
    sampling: Sampling, n: int, sums: Sums, flat: Sequence[Sequence[object]]
) -> Tallies:
    """Make tallies again, given what their `flat_bins` returned in any release."""
    return _tallies(sampling, n, sums, tuple(map(_unpickled_bins, flat)))


def _unpickled_bins(flat: Sequence[Any]) -> Bins | ParentBins:
    normal, under_a_parent = Bins(*flat[:4]), flat[4:]
    if not (under_a_parent and under_a_parent[0]):
        return normal
    closeness, _, typical, breakdown = under_a_parent
    ranges = [number for each in closeness for number in each]
    return ParentBins.from_file([*normal.range, typical, *ranges, breakdown], normal)
