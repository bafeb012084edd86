"""The datasets that only some kinds of run have."""

from collections.abc import Sequence
from typing import cast

from madgpu._engines.kinds.base import Plan, Sampling, normal_bins
from madgpu._engines.kinds.normal import NormalPlan, NormalSampling
from madgpu._engines.kinds.parent import ParentPlan, ParentSampling
from madgpu._engines.kinds.wild import WildPlan, WildSampling
from madgpu._estimators import Estimator
from madgpu._parents.table import KNOTS, Parent
from madgpu._storage.columns import Arrays, checked_text, floats, integers, text
from madgpu._theory.bins import PARENT_RECORD, ParentBins
from madgpu._theory.weights import Weights

_OF_WILD = "scale", "shift", "offset"


def arrays_of_kind(sampling: Sampling, plans: Sequence[Plan], estimators: int) -> Arrays:
    if not isinstance(sampling, ParentSampling):
        return {}
    numbers = [bins.for_file() for plan in cast(Sequence[ParentPlan], plans) for bins in plan.bins]
    arrays = {
        "plans/bins": integers(numbers).reshape(-1, estimators, PARENT_RECORD.itemsize // 4),
        "parent/name": text([sampling.parent.name]),
        "parent/is_named": integers([sampling.parent.is_named]),
        "parent/quantiles": floats(sampling.parent.quantiles),
    }
    if isinstance(sampling, WildSampling):
        arrays["wild/count"] = integers([sampling.count])
        arrays |= {f"wild/{name}": floats([getattr(sampling, name)]) for name in _OF_WILD}
    return arrays


def stored_sampling(arrays: Arrays, format_version: int, tallied: bool) -> Sampling:
    if format_version < ParentSampling.least_format:
        return NormalSampling(tallied)
    [name], [is_named] = arrays["parent/name"].tolist(), arrays["parent/is_named"].tolist()
    quantiles = arrays["parent/quantiles"].reshape(2, len(KNOTS))
    parent = Parent(checked_text("parent/name", name), quantiles, bool(is_named))
    if format_version < WildSampling.least_format:
        return ParentSampling(parent)
    return WildSampling(parent, *(arrays[f"wild/{name}"].item() for name in ("count", *_OF_WILD)))


def stored_plan(
    sampling: Sampling,
    n: int,
    estimators: tuple[Estimator, ...],
    weights: Sequence[Weights],
    means: Sequence[float],
    arrays: Arrays,
    row: int,
) -> Plan:
    """Make a plan from its stored numbers. `row` is its place in the group `plans`."""
    constants = n, estimators, tuple(weights), tuple(means)
    normal = normal_bins(n, estimators, weights)
    if not isinstance(sampling, ParentSampling):
        return NormalPlan(sampling, *constants, normal)
    stored = zip(arrays["plans/bins"][row].tolist(), normal, strict=True)
    bins = tuple(ParentBins.from_file(*each) for each in stored)
    if isinstance(sampling, WildSampling):
        return WildPlan(sampling, *constants, bins)
    return ParentPlan(sampling, *constants, bins)
