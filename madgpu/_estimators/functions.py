"""A user's own estimator, `f(x, axis=1)`. Its code runs only once a caller has named it."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from madgpu._arrays import Array, ArrayModule, Floats
from madgpu._errors import UsageError
from madgpu._estimators.base import Constants, Estimator, Terms, packed
from madgpu._estimators.batch import Batch
from madgpu._sorting.deviations import Origin
from madgpu._sorting.sorting import Rows
from madgpu._theory.bins import Bins, scale_bins
from madgpu._user_code import bounds, threads, vetting
from madgpu._user_code.code import Code
from madgpu._user_code.loading import load

# In a simulation, a function's unit gives it the mean of a MAD, for which the bins are made.
TYPICAL = 0.6745
MOST_UNITS = 1000  # sums of larger terms could overflow

Unit = tuple[str, int, float]  # a function's name, a sample size, and its unit at that size


class _Stored(NamedTuple):
    """What a checkpoint stores of a function at one size. Each comes from fixed samples."""

    unit: float  # which also tells one function from another
    size_of_like_mad: float  # the n at which a MAD would scatter about as much
    bound: float = 0.0  # that bounds.py finds. It is stored only with tallies


@dataclass(frozen=True)
class Function(Estimator):
    """A user's function. Without its code it is only a name, as in a checkpoint."""

    code: Code | None = field(default=None, compare=False, repr=False)
    has_bound: bool = field(default=False, compare=False)  # never, in a file of format 3

    is_users = True

    @property
    def format_version(self) -> int:
        return 4 if self.has_bound else 3

    def runnable(self) -> "Function":
        return self if self.code else replace(self, code=load(self.name))

    def measure(self, rows: Rows) -> tuple[Origin, Array, Array]:
        origin, median = self.centre(rows)
        if rows.n == 1:
            return origin, median, median * math.nan
        self.loaded.fact(vetting.vet, rows.n, rows.xp)
        return origin, median, self.loaded(rows.xp, origin.offsets(rows.xp, rows.as_given()))

    def unit(self, n: int) -> float:
        """Vet the function at this size, and return the unit in which a run sums it."""
        return self.loaded.fact(vetting.moments, n).mean / TYPICAL

    def has_unit(self, n: int, unit: float) -> bool:
        return math.isclose(self.unit(n), unit, rel_tol=vetting.SAME)

    def could_have_factor(self, n: int, factor: float, se: float) -> bool:
        """Tell whether a simulated factor is within six standard errors of the fixed samples'."""
        mean, relative_variance, count = self.loaded.fact(vetting.moments, n)
        variance = relative_variance / count + (se * mean) ** 2
        return not abs(factor * mean - 1) > 6 * math.sqrt(variance)

    @threads.alone()
    def constants(self, n: int, engine: str) -> Constants:
        size_of_like_mad = 0.5 / max(self.loaded.fact(vetting.moments, n).relative_variance, 1e-9)
        values = [self.unit(n), int(min(max(size_of_like_mad, 2), n))]
        if self.has_bound:
            values.append(self.loaded.fact(bounds.least_ratio, n) / self.unit(n))
        return packed(*values)

    @threads.alone()
    def breakdown(self, n: int) -> int:
        return self.loaded.fact(bounds.breakdown, n)

    def simulated(self, rows: Rows) -> tuple[Array, Array]:
        origin, median = self.centre(rows)
        return origin.value(median), threads.undisturbed(self.loaded, rows.xp, rows.as_given())

    def control_mean(self, n: int, constants: Constants) -> float:
        return 0.0

    def terms(self, batch: Batch, constants: Constants) -> Terms:
        """Return the function's values in its unit. It has no control, so that term is 0."""
        unit = _Stored(*constants.values.tolist()).unit
        scales = threads.undisturbed(self.loaded, batch.xp, batch.drawn) / unit
        if scales.max() > MOST_UNITS:
            problem = f"reached {MOST_UNITS:,} times its usual size"
            raise self.loaded.refusal(problem, "bound its tail")
        no_control = batch.xp.zeros_like(scales)
        return Terms(no_control, scales, batch.from_middle)

    def bins(self, n: int, constants: Constants) -> Bins:
        own = _Stored(*constants.values.tolist())
        return Bins(*scale_bins(int(own.size_of_like_mad)), own.bound, own.unit)

    def is_unchanged_by(self, change: Callable[[Floats], Floats], n: int) -> bool:
        return self.loaded.fact(vetting.is_unchanged_by, n, change)

    def rough_factor(self, n: int) -> float:
        with suppress(UsageError):  # it may be 0 at this size, and then any factor will do
            return 1 / self.loaded.fact(vetting.moments, n).mean
        return 1.0

    @threads.alone()
    def vet_on_gpu(self, n: int, xp: ArrayModule) -> None:
        vetting.vet_on_gpu(self.loaded, n, xp)

    @property
    def loaded(self) -> Code:
        """The code, which must be at hand."""
        assert self.code, "only a function that the caller named may run"
        return self.code


def functions_among(estimators: Iterable[Estimator]) -> list[Function]:
    return [each for each in estimators if isinstance(each, Function)]


def with_bounds(estimators: Iterable[Estimator]) -> tuple[Estimator, ...]:
    """Make any functions take their bound off what they tally."""
    return tuple(
        replace(each, has_bound=True) if isinstance(each, Function) else each for each in estimators
    )


def first_changed(estimators: Iterable[Estimator], units: Iterable[Unit]) -> tuple[str, int] | None:
    """Return the first name and size at which one of these functions lacks its recorded unit."""
    by_name = {each.name: each for each in functions_among(estimators)}
    for name, n, unit in units:
        if name in by_name and not by_name[name].has_unit(n, unit):
            return name, n
    return None
