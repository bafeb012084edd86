"""What a simulation returns."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any

from madgpu._engines.plan import in_order
from madgpu._errors import Lacking, UsageError, option
from madgpu._estimators import SM, Estimator, Named, parse_estimator
from madgpu._estimators.functions import Function, Unit, first_changed
from madgpu._files import PathLike
from madgpu._numbers import parse_whole
from madgpu._parents.table import Parent
from madgpu._public import public
from madgpu._results.distribution import Cutoffs, Efficiency, Intervals, Levels
from madgpu._results.export import UNFINISHED, Row, Table
from madgpu._results.presenting import Layout
from madgpu._results.state import State
from madgpu._results.tallies import Tallies
from madgpu._tables.advice import Advice, Run, export_line
from madgpu._tables.tables import exact_factor, is_known, shipped_factor
from madgpu._theory.histograms import Histograms

Tails = Intervals | Cutoffs | Efficiency


@public
@dataclass(frozen=True)
class Estimate:
    """The factor of one estimator at one sample size.

    `factor` and `se` are the best estimate, and `method` says how it was obtained: "exact",
    "controlled" or "plain". Under a parent it may be "median": the statistic then has no finite
    variance, and the factor makes its median right. `plain_factor` and `plain_se` follow the paper:
    1 / mean MAD. A standard error is NaN when there are too few repetitions to estimate it.
    """

    estimator: str
    n: int
    repetitions: int
    factor: float
    se: float
    plain_factor: float
    plain_se: float
    method: str
    finished: bool


@public
@dataclass(frozen=True)
class Results:
    """The estimates of a simulation. Iterate over them, or look one up with `estimate`."""

    seed: int
    engine: str
    estimators: tuple[str, ...]
    sizes: tuple[int, ...]
    finished: bool
    progress: float  # the estimated share of the work that is done, from 0 to 1
    devices: Mapping[str, int]  # the repetitions that each device computed
    _rows: tuple[Estimate, ...] = field(repr=False)
    _tallies: tuple[Tallies, ...] = field(default=(), repr=False)
    _run: Run = field(default=Run(), repr=False, compare=False)
    _units: tuple[Unit, ...] = field(default=(), repr=False, compare=False)
    _parent: Parent | None = field(default=None, repr=False)

    @property
    def parent(self) -> str | None:
        """The name of the distribution that was sampled, or None for a run without a parent."""
        return self._parent.name if self._parent else None

    def __iter__(self) -> Iterator[Estimate]:
        """Yield the estimates by estimator, then by n. Sizes that have not begun are left out."""
        return iter(self._rows)

    def __getstate__(self) -> dict[str, object]:
        """Flatten the private classes, so that a pickle does not depend on where they live."""
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        return state | {
            "_tallies": [each.flat() for each in self._tallies],
            "_run": vars(self._run),
            "_parent": self._parent
            and (self._parent.name, self._parent.quantiles, self._parent.is_named),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(state.get("_run"), dict):  # releases up to 0.3 pickled the classes themselves
            parent = Parent(*state["_parent"]) if state.get("_parent") else None
            tallies = tuple(Tallies.from_flat(parent, *each) for each in state["_tallies"])
            state = state | {"_tallies": tallies, "_run": Run(**state["_run"]), "_parent": parent}
        vars(self).update(state)

    def __len__(self) -> int:
        return len(self._rows)

    @public
    def estimate(self, n: int, estimator: Named = "sm") -> Estimate:
        """Return the simulated factor of one estimator at one sample size.

        Parameters
        ----------
        n : int
            The sample size.
        estimator : str or callable, optional
            One of the run's estimators.

        Returns
        -------
        Estimate
            The factor, its standard error and how it was obtained.

        Examples
        --------
        >>> import madgpu
        >>> results = madgpu.simulate("small.h5", n=[5, 10], repetitions=100_000, device="cpu")
        >>> results.estimate(5, "hd").method
        'controlled'
        """
        chosen, n = parse_estimator(estimator), parse_whole(n, "a sample size", 2, 10**18)
        with Advice([chosen], lambda: [n], run=partial(self._run_for, chosen), parent=self._parent):
            return self._estimate(n, chosen)

    @public
    def export(
        self,
        format: str | None = None,
        path: PathLike | None = None,
        *,
        table: str = "factors",
        confidence: Levels = None,
        rate: Levels = None,
        per: str | None = None,
        digits: int | None = None,
        wide: bool = False,
    ) -> str:
        """Return a table as text, and save it if a path is given.

        Parameters
        ----------
        format : {"csv", "json", "markdown", "latex", "r", "python"}, optional
            The default is the format that the suffix of `path` names, or else "csv".
        path : str or path, optional
            The file to write.
        table : {"factors", "intervals", "cutoffs", "efficiency"}, optional
            All but the first need a run with ``distribution=True`` or a parent.
        confidence : float or iterable of float, optional
            The levels of the intervals. The default is 0.9, 0.95 and 0.99.
        rate : float or iterable of float, optional
            The false-alarm rates of the cutoffs. The default is 0.05, 0.01 and 0.0027.
        per : {"value", "sample", "new"}, optional
            What those rates apply to. The default is all that the run has: "new" needs a parent.
        digits : int, optional
            The number of decimal places. The default is full precision.
        wide : bool, optional
            Whether to give each estimator a column, with the standard errors in a note.

        Returns
        -------
        str
            The table.

        Examples
        --------
        >>> import madgpu
        >>> results = madgpu.simulate("small.h5", n=[5, 10], repetitions=100_000, device="cpu")
        >>> print(results.export())
        estimator,n,repetitions,factor,se,...
        """
        name = str(table).strip().lower()
        _check_table(name, confidence=confidence, rate=rate, per=per)
        layout = Layout.parse(digits, wide)
        estimators = [parse_estimator(each) for each in self.estimators]
        columns: Sequence[str] = list(Estimate.__annotations__)
        rows: list[Row] = [vars(row) for row in self]
        if name != "factors":
            tails = self._tails(name, confidence, rate, per)
            options = {"table": name, **tails.options, **layout.options}
            again = export_line(options | {"format": format, "output": path})
            sizes, run = (lambda: self.sizes), (lambda: self._run)
            with Advice(estimators, sizes, tails.levels, run, again, self._parent):
                columns, rows = tails.columns, list(self._rows_of(tails))
        kind = "MAD" if all(each.is_mad for each in estimators) else "Scale"
        heading = f"{kind} {name} from madgpu ({self.engine} engine, seed {self.seed})."
        # The seed is text because most JSON readers round integers above 2^53.
        about = {"seed": str(self.seed), "engine": self.engine, "finished": self.finished}
        note = "" if self.finished else UNFINISHED
        prepared = layout.applied_to(Table(name, heading, columns, rows, about, note))
        return prepared.completed(self.parent).export(format, path)

    def _tails(self, name: str, confidence: Levels, rate: Levels, per: str | None) -> Tails:
        if name == "cutoffs":
            return Cutoffs(rate, per, bool(self._parent))
        return Intervals(confidence) if name == "intervals" else Efficiency()

    def _rows_of(self, tails: Tails) -> Iterator[Row]:
        if not self._tallies:
            raise Lacking("this run has no tallies")
        for name in self.estimators:
            for tallies in self._tallies:
                factor = self._factor(tallies.n, parse_estimator(name))
                yield from tails.rows(name, self._numbers[name], tallies, factor)

    def _estimate(self, n: int, estimator: Estimator) -> Estimate:
        key = self._name_at(n, estimator), n
        if key not in self._index:
            raise Lacking(f"these results have no {estimator.name} factor for n = {n}")
        return self._index[key]

    def _factor(self, n: int, estimator: Estimator) -> float:
        """Return the factor in which cutoffs and intervals are stated: the shipped one, if any."""
        if is_known(estimator, self._parent):
            return shipped_factor(n, estimator)
        return self._estimate(n, estimator).factor

    def _tallies_of(self, n: int, estimator: Estimator) -> tuple[Tallies, int]:
        """Return the tallies at a size, and the number of an estimator among them."""
        name = self._name_at(n, estimator)
        for tallies in self._tallies:
            if tallies.n == n and name in self._numbers:
                return tallies, self._numbers[name]
        raise Lacking(f"these results have no {estimator.name} tallies for n = {n}")

    def _histograms(self, n: int, estimator: Estimator) -> Histograms:
        tallies, k = self._tallies_of(n, estimator)
        return tallies.histograms(k)

    def _name_at(self, n: int, estimator: Estimator) -> str:
        """Return the name under which to look an estimator up at this size.

        That is its own name, unless it is a function whose code is at hand. Such a function is
        matched by its values with those that were simulated, whatever they were called. If the one
        of its own name had other values, it is refused.
        """
        if not (isinstance(estimator, Function) and estimator.code):
            return estimator.name
        for name in estimator.name, *self.estimators:
            if (name, n) in self._index and self._was_simulated_as(estimator, name, n):
                return name
        if (estimator.name, n) in self._index:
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
        smallest, row = min(units), self._index[name, n]
        return function.has_unit(smallest, units[smallest]) and function.could_have_factor(
            n, row.factor, row.se
        )

    def _run_for(self, estimator: Estimator) -> Run:
        """Return the run that advice may extend for this estimator, or else an empty one."""
        if isinstance(estimator, Function) and estimator.code:
            has_other_functions = self._units_by_name.keys() - {estimator.name}
            if has_other_functions or first_changed([estimator], self._units):
                return Run()
        return self._run

    @cached_property
    def _units_by_name(self) -> dict[str, dict[int, float]]:
        by_name: dict[str, dict[int, float]] = {}
        for name, n, unit in self._units:
            by_name.setdefault(name, {})[n] = unit
        for name, units in by_name.items():  # a pickle from release 0.3 has the rest only here
            units.update({each.n: each.bins[self._numbers[name]].unit for each in self._tallies})
        return by_name

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {
            each.name: k
            for k, each in enumerate(in_order([*map(parse_estimator, self.estimators)]))
        }

    @cached_property
    def _index(self) -> dict[tuple[str, int], Estimate]:
        return {(row.estimator, row.n): row for row in self}


def _check_table(name: str, **options: object) -> None:
    if name not in ("factors", "intervals", "cutoffs", "efficiency"):
        raise UsageError(f"unknown table {name!r}: use factors, intervals, cutoffs or efficiency")
    for keyword, value in options.items():
        home = "intervals" if keyword == "confidence" else "cutoffs"
        if value is not None and name != home:
            raise UsageError(f"{option(keyword)} is for the {home}: add {option('table', home)}")


def results_of(state: State, path: object = None) -> Results:
    rows, order = [], in_order(state.estimators)
    for estimator in state.estimators:
        for n, size in state.sizes.items():
            if size.estimates:
                plain, best = size.estimates[order.index(estimator)]
                factor, se, method = best.factor, best.se, best.method
                if estimator == SM and is_known(SM, state.parent):
                    factor, se, method = exact_factor(n), 0.0, "exact"
                figures = size.count, factor, se, plain.factor, plain.se
                rows.append(Estimate(estimator.name, n, *figures, method, size.finished))

    devices: Counter[str] = Counter()
    for size in state.sizes.values():
        devices.update({device: share.repetitions for device, share in size.shares.items()})
    done, total = state.normals()
    names = tuple(estimator.name for estimator in state.estimators)
    goals = {n: max(size.count, size.goal) for n, size in state.sizes.items()}
    return Results(
        seed=state.seed,
        engine=state.engine,
        estimators=names,
        sizes=tuple(state.sizes),
        finished=state.finished,
        progress=done / total if total else 0.0,
        devices=dict(devices),
        _rows=tuple(rows),
        _tallies=tuple(
            size.tallies for size in state.sizes.values() if state.tallied and size.count
        ),
        _run=Run(str(path) if path else None, names, state.tallied, goals, bool(state.parent)),
        _units=state.units,
        _parent=state.parent,
    )
