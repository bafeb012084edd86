"""Everything that a checkpoint holds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from madgpu._engines.kinds.base import Plan, Sampling, in_order
from madgpu._engines.kinds.normal import NormalSampling
from madgpu._engines.plan import STREAM_VERSION, check_engine, default_engine, sampling_of
from madgpu._engines.sums import Products, Sums, no_sums
from madgpu._errors import UsageError, option
from madgpu._estimators import STANDARD, Estimator
from madgpu._estimators.functions import Unit, functions_among, with_bounds
from madgpu._parents.table import Parent
from madgpu._results.kinds import tallies_of
from madgpu._results.precision import PAPER_SE, PILOT, Precision
from madgpu._results.tallies import Factors, Tallies
from madgpu._tables import paper

TALLIED_DEFAULT = Precision("repetitions", 10**6)  # tails need more than means do


@dataclass(frozen=True)
class Computed:
    """A finished block, as it is kept for replaying."""

    device: str
    first: int
    products: Products
    digest: int | None  # of any tallies

    @classmethod
    def of(cls, device: str, first: int, sums: Sums) -> "Computed":
        return cls(device, first, sums.products, sums.digest)

    @property
    def count(self) -> int:
        return self.products[0]


@dataclass(frozen=True)
class Share:
    """One device's part of one sample size, with its first and latest blocks for replaying."""

    repetitions: int
    blocks: tuple[Computed, ...]


@dataclass(frozen=True)
class Size:
    """The work on one sample size. It always covers repetitions 0 to count - 1, with no gap."""

    n: int
    precision: Precision
    sums: Sums
    pilot: Products  # as they stood after PILOT repetitions, or zeros
    plan: Plan | None = None  # made when the work starts
    shares: Mapping[str, Share] = field(default_factory=dict)

    @property
    def count(self) -> int:
        return self.sums.count

    @cached_property
    def goal(self) -> int:
        """The count to run to before asking again. A finished size has already reached it."""
        if self._fixed_count:
            return self._fixed_count
        if self.plan is None or self.count < PILOT:
            return PILOT
        return self.tallies.goal(self.precision, self.plan, self.pilot)

    @cached_property
    def expected(self) -> int | None:
        """The count at which the size should finish, or None until its pilot has told."""
        if self.finished:
            return self.count
        if self._fixed_count:
            return self._fixed_count
        if self.plan is None or self.count < PILOT:
            return None
        return max(self.goal, math.ceil(self.tallies.needed(self.precision, self.plan)))

    @property
    def _fixed_count(self) -> int | None:
        has_controls = self.plan is None or self.plan.sampling.has_known_values
        return self.precision.fixed_count(self.n, has_controls)

    @property
    def finished(self) -> bool:
        return self.count >= self.goal

    @cached_property
    def estimates(self) -> list[Factors]:
        """The simulated factors of the sample median, and then of the other estimators."""
        return self.tallies.estimates(self.plan) if self.plan and self.count else []

    @cached_property
    def tallies(self) -> Tallies:
        assert self.plan
        return tallies_of(self.plan, self.sums)

    def asks_less_than(self, other: "Size") -> bool:
        """Tell whether this goal is lower than another's. Two targets compare without a pilot."""
        own, theirs = self.precision, other.precision
        if own.kind == theirs.kind == "se" and own.of_paper == theirs.of_paper:
            return own.value < theirs.value if own.of_paper else own.value > theirs.value
        return self.goal < other.goal

    def extended(self, device: str, block: Sums) -> "Size":
        """Return this size with one more block, which must start at repetition `count`."""
        sums, share = self.sums + block, self.shares.get(device, Share(0, ()))
        kept = Computed.of(device, self.count, block)
        share = Share(share.repetitions + block.count, (*share.blocks[:1], kept))
        pilot = sums.products if sums.count == PILOT else self.pilot
        return replace(self, sums=sums, pilot=pilot, shares={**self.shares, device: share})


@dataclass
class State:
    seed: int
    engine: str
    estimators: tuple[Estimator, ...]
    precision: Precision  # for sizes that are added without one
    sizes: dict[int, Size]
    stream_version: int = STREAM_VERSION
    sampling: Sampling = field(default_factory=NormalSampling)

    @property
    def tallied(self) -> bool:
        return self.sampling.histograms > 0

    @property
    def finished(self) -> bool:
        return all(size.finished for size in self.sizes.values())

    @property
    def units(self) -> tuple[Unit, ...]:
        """The units of any users' functions, at every size that has begun."""
        return tuple(
            (estimator.name, n, size.plan.bins[k].unit)
            for n, size in self.sizes.items()
            if size.plan and functions_among(self.estimators)
            for k, estimator in enumerate(size.plan.estimators)
            if estimator.is_users
        )

    def plan_at(self, n: int) -> Plan:
        return self.sampling.plan(n, in_order(self.estimators), self.engine)

    def normals(self) -> tuple[int, int | None]:
        """Return the normals drawn and the total expected. That is None while a pilot is due."""
        done = sum(size.n * size.count for size in self.sizes.values())
        if any(size.expected is None for size in self.sizes.values()):
            return done, None
        return done, done + sum(self.normals_left().values())

    def normals_left(self) -> dict[int, int]:
        """Return the normals that each unfinished size should still draw.

        A standard error takes about as many normals at any large size. So a size that has had no
        pilot is taken to need as many as the one before it.
        """
        left, normals = {}, 0
        for n, size in self.sizes.items():
            normals = n * size.expected if size.expected else max(normals, n * PILOT)
            if not size.finished:
                left[n] = normals - n * size.count
        return left


@dataclass(frozen=True)
class Request:
    """What a caller asked for. None keeps the stored value, or takes the default."""

    sizes: tuple[int, ...] | None = None
    estimators: tuple[Estimator, ...] | None = None
    precision: Precision | None = None
    seed: int | None = None
    engine: str | None = None
    tallied: bool = False  # false keeps the stored value too
    parent: Parent | None = None
    sampling: Sampling | None = None  # for a new run, in place of the last two
    pauses_other_sizes: bool = False  # then a size that is not named gets no more work

    def applied_to(self, stored: State | None) -> State:
        """Return the state to work on. A precision applies to the sizes named, or else to all."""
        check_engine(self.engine, self.estimators or ())
        estimators = self.estimators or STANDARD
        sampling = self.sampling or sampling_of(self.tallied, self.parent)
        tallied = sampling.histograms > 0
        state = stored or State(
            self.seed or 0,
            self.engine or default_engine(estimators),
            with_bounds(estimators) if tallied else estimators,
            TALLIED_DEFAULT if tallied else PAPER_SE,
            {},
            sampling=sampling,
        )
        self._refuse_conflicts(state)
        sizes, others = dict(state.sizes), len(in_order(state.estimators)) - 1
        nothing = state.sampling.no_sums(others), no_sums(others).products
        for n in self.sizes or state.sizes or paper.sizes():
            state.sampling.check_size(n)
            size = sizes.get(n) or Size(n, state.precision, *nothing)
            changed = self.precision not in (None, size.precision)
            sizes[n] = (
                replace(size, precision=self.precision or size.precision) if changed else size
            )
        for n in sizes.keys() - (self.sizes or ()) if self.pauses_other_sizes else ():
            if not sizes[n].count:
                del sizes[n]
            elif not sizes[n].finished:
                sizes[n] = replace(sizes[n], precision=Precision("repetitions", sizes[n].count))
        most = state.sampling.most_sizes([each.name for each in state.estimators])
        if len(sizes) > most:
            raise UsageError(f"this checkpoint can hold at most {most:,} sizes: use several files")
        precision = self.precision or state.precision
        return replace(state, precision=precision, sizes=dict(sorted(sizes.items())))

    def _refuse_conflicts(self, state: State) -> None:
        def listed(estimators: tuple[Estimator, ...] | None) -> str | None:
            return ",".join(sorted(each.name for each in estimators)) if estimators else None

        if self.parent and not state.sampling.is_of(self.parent):
            has = f"the parent {name}" if (name := state.sampling.name) else "no parent"
            if name == self.parent.name:
                has += " as it was when the run began"
            raise UsageError(
                f"this checkpoint has {has}, not {self.parent.name}: leave out {option('parent')}, "
                "or use a new file"
            )
        if self.tallied and not state.tallied:
            raise UsageError(
                "this checkpoint has no tallies for the work that it holds: use a new file for "
                f"{option('distribution', True)}"
            )
        for what, stored, asked in (
            ("seed", state.seed, self.seed),
            ("engine", state.engine, self.engine),
            ("estimators", listed(state.estimators), listed(self.estimators)),
        ):
            if asked not in (None, stored):
                raise UsageError(
                    f"this checkpoint has {what} {stored}, not {asked}: "
                    f"leave out {option(what)}, or use a new file"
                )
