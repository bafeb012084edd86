"""Finding an estimator's factors and tallies in a run, by its name or by its values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from madgpu._engines.kinds.base import Sampling, in_order
from madgpu._errors import Lacking, UsageError
from madgpu._estimators import Estimator, parse_estimator
from madgpu._estimators.functions import Function, Unit, first_changed
from madgpu._results.tallies import Tallies
from madgpu._tables.runs import Run
from madgpu._tables.tables import is_shipped, shipped_factor


class Row(Protocol):
    """What a lookup needs of an `Estimate`."""

    @property
    def estimator(self) -> str: ...
    @property
    def n(self) -> int: ...
    @property
    def factor(self) -> float: ...
    @property
    def se(self) -> float: ...
    @property
    def method(self) -> str: ...


@dataclass(frozen=True, eq=False)
class Lookup:
    """The contents of a `Results`, as the library reads them."""

    sampling: Sampling
    names: Sequence[str]
    rows: Sequence[Row]
    all_tallies: Sequence[Tallies]
    units: Sequence[Unit]
    run: Run

    def place(self, n: int, estimator: Estimator) -> int:
        """Return the number of the row that has an estimator's factor at this size."""
        key = self._name_at(n, estimator), n
        if key not in self._places:
            raise Lacking(f"these results have no {estimator.name} factor for n = {n}")
        return self._places[key]

    def estimate(self, n: int, estimator: Estimator) -> Row:
        return self.rows[self.place(n, estimator)]

    def factor(self, n: int, estimator: Estimator) -> float:
        """Return the factor in which cutoffs and intervals are stated: the shipped one, if any."""
        if self.sampling.has_known_values and is_shipped(estimator):
            return shipped_factor(n, estimator)
        return self.estimate(n, estimator).factor

    def tallies(self, n: int, estimator: Estimator) -> tuple[Tallies, int]:
        """Return the tallies at a size, and the number of an estimator among them."""
        name = self._name_at(n, estimator)
        if n not in self._by_size or name not in self.numbers:
            raise Lacking(f"these results have no {estimator.name} tallies for n = {n}")
        return self._by_size[n], self.numbers[name]

    def run_for(self, estimator: Estimator) -> Run:
        """Return the run that advice may extend for this estimator, or else an empty one."""
        if isinstance(estimator, Function) and estimator.code:
            has_other_functions = self._units_by_name.keys() - {estimator.name}
            if has_other_functions or first_changed([estimator], self.units):
                return Run()
        return self.run

    @cached_property
    def numbers(self) -> dict[str, int]:
        """The number of each estimator in the tallies."""
        estimators = in_order([parse_estimator(name) for name in self.names])
        return {each.name: k for k, each in enumerate(estimators)}

    def _name_at(self, n: int, estimator: Estimator) -> str:
        """Return the name under which to look an estimator up at this size.

        That is its own name, unless it is a function whose code is at hand. Such a function is
        matched by its values with those that were simulated, whatever they were called. If the one
        of its own name had other values, it is refused.
        """
        if not (isinstance(estimator, Function) and estimator.code):
            return estimator.name
        for name in estimator.name, *self.names:
            if (name, n) in self._places and self._was_simulated_as(estimator, name, n):
                return name
        if (estimator.name, n) in self._places:
            raise UsageError(
                f"the function {estimator.name} gives other values at n = {n} than when these "
                "results were simulated: restore it, or simulate it again in a new file"
            )
        return estimator.name

    def _was_simulated_as(self, function: Function, name: str, n: int) -> bool:
        if not (units := self._units_by_name.get(name)):
            return False
        if n in units:
            return function.has_unit(n, units[n])
        # Without tallies, a pickle from release 0.3 has the unit at its smallest size only.
        smallest, row = min(units), self.rows[self._places[name, n]]
        has_first_unit = function.has_unit(smallest, units[smallest])
        return has_first_unit and function.could_have_factor(n, row.factor, row.se)

    @cached_property
    def _units_by_name(self) -> dict[str, dict[int, float]]:
        by_name: dict[str, dict[int, float]] = {}
        for name, n, unit in self.units:
            by_name.setdefault(name, {})[n] = unit
        for name, units in by_name.items():  # a pickle from release 0.3 has the rest only here
            units.update({each.n: each.bins[self.numbers[name]].unit for each in self.all_tallies})
        return by_name

    @cached_property
    def _places(self) -> dict[tuple[str, int], int]:
        return {(row.estimator, row.n): place for place, row in enumerate(self.rows)}

    @cached_property
    def _by_size(self) -> dict[int, Tallies]:
        return {each.n: each for each in self.all_tallies}
