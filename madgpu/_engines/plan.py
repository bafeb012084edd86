"""What an engine is asked to do, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from madgpu._engines.kinds.base import Plan as Plan
from madgpu._engines.kinds.base import Sampling
from madgpu._engines.kinds.base import in_order as in_order
from madgpu._engines.kinds.normal import NormalSampling
from madgpu._engines.kinds.parent import ParentSampling
from madgpu._engines.sums import Sums
from madgpu._errors import UsageError, option
from madgpu._estimators import Estimator
from madgpu._parents.table import Parent

# Raise this with any change to what a repetition adds to the sums, in either engine.
STREAM_VERSION = 1

ENGINES = ("fused", "array")
MOST_OTHERS = 16  # as in kernels/plan.h


def default_engine(estimators: Sequence[Estimator]) -> str:
    return "fused" if all(each.is_in_kernel for each in estimators) else "array"


def check_engine(engine: str | None, estimators: Sequence[Estimator]) -> None:
    """Refuse to give the fused kernel an estimator that it does not have."""
    for estimator in estimators:
        if engine == "fused" and not estimator.is_in_kernel:
            raise UsageError(
                f"the fused kernel cannot compute {estimator.name}: leave out {option('engine')}"
            )


def sampling_of(tallied: bool, parent: Parent | None) -> Sampling:
    """Return the kind of run that these options of `simulate` ask for."""
    return ParentSampling(parent) if parent else NormalSampling(tallied)


def make_plan(
    n: int,
    estimators: tuple[Estimator, ...],
    engine: str,
    tallied: bool = False,
    parent: Parent | None = None,
) -> Plan:
    """Compute the constants that an engine needs for these estimators at size n."""
    check_engine(engine, estimators)
    return sampling_of(tallied, parent).plan(n, in_order(estimators), engine)


class Work(NamedTuple):
    """One device's share of the normals that are left at a size, and at all with as many bits."""

    n: int
    at_size: int
    at_bits: int


@dataclass(frozen=True)
class Block:
    """Repetitions [first, first + count) at one sample size."""

    plan: Plan
    seed: int
    first: int
    count: int
    left_at_size: int = 0  # this device's share of the normals that are left at this size
    # The rest of the run: for each bit width, the size that has the most work left.
    outlook: tuple[Work, ...] = ()
    engine: str = "fused"  # which a pool needs, to choose among a slot's devices


class Device(Protocol):
    """One engine on one CPU thread or one GPU."""

    @property
    def name(self) -> str: ...

    def compute(self, block: Block) -> Sums: ...

    def grain(self, n: int) -> int:
        """Return the fewest repetitions that keep the device busy, as measured at this size."""
