"""Choosing where a call gets its constants: the shipped tables, a run, or a simulation."""

from functools import lru_cache
from typing import TYPE_CHECKING, TypeAlias, TypeGuard, Union

from madgpu._arrays import is_number
from madgpu._errors import UsageError
from madgpu._estimators import Estimator
from madgpu._library.constants.base import Source
from madgpu._library.constants.shipped import Shipped
from madgpu._library.constants.simulated import NeedsRun, OnTheSpot
from madgpu._parents.reading import read_parent
from madgpu._parents.table import Parent

if TYPE_CHECKING:  # the simulation is imported only by a call that needs it
    from madgpu._results.results import Results

FactorsWithTails: TypeAlias = Union[str, "Results"]
Factors: TypeAlias = Union[str, float, "Results"]


def source_of(
    estimator: Estimator, factors: object, parent: object, for_tails: bool = False
) -> Source:
    """Read a call's `factors` and `parent`. A source `for_tails` must have quantiles too."""
    named = read_parent(parent)
    if _is_a_run(factors):
        from madgpu._library.constants.from_runs import source_in

        return source_in(factors, estimator, named)
    name = factors.strip().lower() if isinstance(factors, str) else None
    if for_tails and name != "madgpu":
        raise UsageError(
            "here factors must be 'madgpu' or the results of a run with distribution=True, not "
            f"{factors!r}"
        )
    if named is None or named.is_normal or is_number(factors):
        can_be_shared = name == "madgpu" and not estimator.is_users
        return _shared(estimator, named) if can_be_shared else Shipped(estimator, factors, named)
    if name not in ("madgpu", "asymptotic"):
        raise UsageError(
            f"the factors {factors!r} are not for the parent {named.name}: leave out `factors`"
        )
    if estimator.is_users:
        return NeedsRun(estimator, named)
    return OnTheSpot(estimator, named, is_asymptotic=name == "asymptotic")


def _is_a_run(factors: object) -> TypeGuard["Results"]:
    """Tell whether these are a run's results, without importing their class."""
    return type(factors) is not str and hasattr(type(factors), "_lookup")


@lru_cache
def _shared(estimator: Estimator, named_parent: Parent | None) -> Shipped:
    """Return the default tables of a built-in estimator, which every call can share."""
    return Shipped(estimator, "madgpu", named_parent)
