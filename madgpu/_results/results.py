"""What a simulation returns."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from itertools import zip_longest
from typing import Any

from madgpu._engines.kinds.base import Sampling, in_order
from madgpu._engines.kinds.normal import NormalSampling
from madgpu._engines.sums import Sums
from madgpu._errors import Lacking, UsageError, option
from madgpu._estimators import SM, Named, parse_estimator
from madgpu._estimators.functions import Unit
from madgpu._files import PathLike
from madgpu._numbers import parse_whole
from madgpu._public import public
from madgpu._results.distribution import Cutoffs, Efficiency, Intervals, Levels
from madgpu._results.export import UNFINISHED, Row, Table
from madgpu._results.factor_rows import Estimate as Estimate  # where released pickles look for it
from madgpu._results.factor_rows import for_reading, percent
from madgpu._results.kinds import pickled_sampling, unpickled_sampling, unpickled_tallies
from madgpu._results.lookup import Lookup
from madgpu._results.notebook import html_table
from madgpu._results.presenting import Layout
from madgpu._results.state import State
from madgpu._results.tallies import Tallies
from madgpu._tables.advice import Advice, export_line
from madgpu._tables.runs import Run, runs_under
from madgpu._tables.tables import exact_factor

TalliedTable = Intervals | Cutoffs | Efficiency


@public
@dataclass(frozen=True)
class Results:
    """The estimates of a simulation. Iterate over them, or look one up with `estimate`."""

    seed: int
    engine: str
    estimators: tuple[str, ...]
    sizes: tuple[int, ...]
    finished: bool
    progress: float = field(compare=False)  # the estimated share of the work that is done, 0 to 1
    devices: Mapping[str, int]  # the repetitions that each device computed
    _rows: tuple[Estimate, ...] = field(repr=False)
    _tallies: tuple[Tallies, ...] = field(default=(), repr=False)
    _run: Run = field(default=Run(), repr=False, compare=False)
    _units: tuple[Unit, ...] = field(default=(), repr=False, compare=False)
    _sampling: Sampling = field(default=NormalSampling(), repr=False)
    # The repetitions at which each size should finish, if that is known.
    _expected: tuple[int | None, ...] = field(default=(), repr=False, compare=False)

    @property
    def parent(self) -> str | None:
        """The name of the distribution that was sampled, or None for a run without a parent."""
        return self._sampling.name

    def __iter__(self) -> Iterator[Estimate]:
        """Yield the estimates by estimator, then by n. Sizes that have not begun are left out."""
        return iter(self._rows)

    def __getstate__(self) -> dict[str, object]:
        """Flatten the private classes, so that a pickle does not depend on where they live."""
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        state |= pickled_sampling(state.pop("_sampling"))
        return state | {
            "_tallies": [
                (t.n, t.sums.products, t.sums.tallies, t.flat_bins()) for t in self._tallies
            ],
            "_run": vars(self._run),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state, run = dict(state), state.get("_run", Run())
        is_flat = isinstance(run, dict)  # releases up to 0.3 pickled the classes themselves
        run = Run(**run) if is_flat else run
        sampling = unpickled_sampling(state, run.tallied or bool(state.get("_tallies")))
        if is_flat:
            state["_tallies"] = tuple(
                unpickled_tallies(sampling, n, Sums(products, counts), bins)
                for n, products, counts, bins in state["_tallies"]
            )
        vars(self).update(state, _run=run, _sampling=sampling)

    def __len__(self) -> int:
        return len(self._rows)

    def _repr_html_(self) -> str:
        headings, *rows = factor_table(self)
        return html_table(f"{headline(self)} ± is one standard error.", headings, rows)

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
        runs, run = runs_under(self._sampling.distribution), partial(self._lookup.run_for, chosen)
        with Advice([chosen], lambda: [n], runs=runs, run=run):
            return self._rows[self._lookup.place(n, chosen)]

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
        digits: int | str | None = None,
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
            runs = runs_under(self._sampling.distribution)
            with Advice(estimators, sizes, tails.levels, run, again, runs):
                columns, rows = tails.columns, list(self._rows_of(tails))
        kind = "MAD" if all(each.is_mad for each in estimators) else "Scale"
        heading = f"{kind} {name} from madgpu ({self.engine} engine, seed {self.seed})."
        # The seed is text because most JSON readers round integers above 2^53.
        about = {"seed": str(self.seed), "engine": self.engine, "finished": self.finished}
        note = "" if self.finished else UNFINISHED
        prepared = layout.applied_to(Table(name, heading, columns, rows, about, note))
        return prepared.completed(self.parent).export(format, path)

    def _tails(self, name: str, confidence: Levels, rate: Levels, per: str | None) -> TalliedTable:
        if name == "cutoffs":
            return Cutoffs(rate, per, self._sampling)
        return Intervals(confidence) if name == "intervals" else Efficiency()

    def _rows_of(self, tails: TalliedTable) -> Iterator[Row]:
        if not self._tallies:
            raise Lacking("this run has no tallies")
        for name in self.estimators:
            for tallies in self._tallies:
                factor = self._lookup.factor(tallies.n, parse_estimator(name))
                yield from tails.rows(name, self._lookup.numbers[name], tallies, factor)

    @cached_property
    def _lookup(self) -> Lookup:
        contents = self.estimators, self._rows, self._tallies, self._units, self._run
        return Lookup(self._sampling, *contents)


def lookup_in(results: Results) -> Lookup:
    return results._lookup


def factor_table(results: Results) -> list[list[str]]:
    """Return the headings, and a line of factors for each sample size that has begun."""
    return for_reading(results._rows, dict(zip_longest(results.sizes, results._expected)))


def headline(results: Results) -> str:
    """Say in one sentence how far a run has come."""
    done = len({row.n for row in results if row.finished})
    state = "Finished" if results.finished else f"Unfinished ({percent(results.progress)})"
    parent = f", parent {results.parent}" if results.parent else ""
    return (
        f"{state}: {done} of {len(results.sizes)} sizes are done "
        f"({results.engine} engine, seed {results.seed}{parent})."
    )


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
                if estimator == SM and state.sampling.has_known_values:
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
        _run=Run(
            str(path) if path else None, names, state.tallied, goals, bool(state.sampling.name)
        ),
        _units=state.units,
        _sampling=state.sampling,
        _expected=tuple(size.expected for size in state.sizes.values()),
    )
