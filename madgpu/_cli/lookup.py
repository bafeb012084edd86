"""The tables that need no checkpoint."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Unpack

import click
import numpy as np

from madgpu._cli import given
from madgpu._cli.columns import aligned
from madgpu._cli.printing import exported
from madgpu._errors import UsageError
from madgpu._estimators import Estimator
from madgpu._files import export_path
from madgpu._library.constants.base import Source, UnderParent
from madgpu._library.constants.simulated import OnTheSpot
from madgpu._library.constants.sources import source_of
from madgpu._parents.reading import read_parent
from madgpu._parents.table import Parent
from madgpu._results.distribution import listed
from madgpu._results.export import Row, Table, chosen_format
from madgpu._results.presenting import Layout
from madgpu._simulation.integrate import shipped_factors
from madgpu._simulation.parsing import parse_estimators, parse_sizes
from madgpu._tables.advice import Advice, export_line
from madgpu._tables.levels import parse_level, parse_rate, parse_side
from madgpu._tables.tables import simulated_factor


@dataclass(frozen=True)
class _Output:
    """Where and how a table is written."""

    format: str | None
    path: str | None
    layout: Layout

    @classmethod
    def parse(
        cls, format: str | None, output: str | None, digits: str | None, wide: bool
    ) -> "_Output":
        """Show a mistake in any of these before the work."""
        if output not in (None, "-"):
            export_path(output)
        chosen_format(format, output)
        return cls(format, output, Layout.parse(digits, wide))

    def export_line(self, **options: object) -> Callable[[str], str]:
        own = {**self.layout.options, "format": self.format, "output": self.path}
        return export_line(options | own)

    def write(self, table: Table, decimals: int, parent: Parent | None) -> None:
        """Export a table if a format or a path is given, or else lay it out for reading."""
        if self.format is None and self.path is None:
            click.echo(self._for_reading(table, decimals))
            return
        table = self.layout.applied_to(table).completed(parent)
        if self.path in (None, "-"):
            exported(table.export(self.format, None))
        else:
            table.export(self.format, self.path)
        if self.layout.wide and chosen_format(self.format, self.path) == "csv":
            click.echo(table.note, err=True)  # for which that format has no place

    def _for_reading(self, table: Table, decimals: int) -> str:
        """Give each estimator a column. Show at least four digits, and mark medians."""
        least = min(float(str(row.get("factor", row.get("cutoff")))) for row in table.rows)
        decimals = max(decimals, 3 - math.floor(math.log10(least)))
        digits = decimals if self.layout.digits is None else self.layout.digits
        wide = Layout(digits, wide=True).applied_to(table)
        medians = {(row["n"], row["estimator"]) for row in table.rows if row["method"] == "median"}
        lines = [
            [f"{row[each]}{' (median)' * ((row['n'], each) in medians)}" for each in wide.columns]
            for row in wide.rows
        ]
        return aligned([list(wide.columns), *lines])


def factors(
    sizes: str, estimators: str, parent: str | None, **options: Unpack[given.Output]
) -> None:
    ns, chosen, output = _sizes(sizes), parse_estimators(estimators), _Output.parse(**options)
    distribution = read_parent(parent)
    sources = [source_of(each, "madgpu", distribution) for each in chosen]
    is_simulated = isinstance(sources[0], UnderParent)
    with Advice(chosen, lambda: ns, then=output.export_line(), runs=sources[0].runs):
        rows = _simulated_rows(sources, ns) if is_simulated else _shipped_rows(chosen, ns)
    table = Table(
        "factors",
        "Factors from madgpu.",
        ("estimator", "n", "factor"),
        rows,
        accuracy="The factors of a MAD are exact to nine decimals.",
        later_columns=_unless_all_are_exact(rows, "se", "method"),
    )
    output.write(table, 4 if is_simulated else 9, distribution)


def _shipped_rows(estimators: Sequence[Estimator], sizes: Sequence[int]) -> list[Row]:
    cases = [(n, each) for each in estimators for n in sizes]
    values, rows = shipped_factors(cases, progress=True), []
    for n, each in cases:
        se, method = (0.0, "exact") if each.is_mad else (simulated_factor(n, each)[1], "simulated")
        rows.append(_factor_row(each, n, values[n, each], se, method))
    return rows


def _simulated_rows(sources: Sequence[Source], sizes: Sequence[int]) -> list[Row]:
    for source in sorted(sources, key=lambda each: not each.estimator.is_users):
        with source.advice(lambda: sizes):
            source.factors(sizes)  # a user's function is refused, and before any work
    rows = []
    for source, n in product(sources, sizes):
        assert isinstance(source, OnTheSpot)
        found = source.factor_found(n)
        se, method = found.value * found.error, "median" if found.is_median else "simulated"
        rows.append(_factor_row(source.estimator, n, found.value, se, method))
    return rows


def _factor_row(estimator: Estimator, n: int, factor: float, se: float, method: str) -> Row:
    return {"estimator": estimator.name, "n": n, "factor": factor, "se": se, "method": method}


def _unless_all_are_exact(rows: Sequence[Row], *columns: str) -> Sequence[str]:
    return () if all(row["method"] == "exact" for row in rows) else columns


def cutoffs(
    sizes: str,
    estimators: str,
    rate: str,
    per: str,
    side: str,
    parent: str | None,
    **options: Unpack[given.Output],
) -> None:
    rates = list(dict.fromkeys(parse_level(each, "the rate", 0.0027) for each in listed(rate, ())))
    levels = [parse_rate(each, per, side) for each in rates]
    ns, chosen = _sizes_with_cutoffs(sizes), parse_estimators(estimators)
    output = _Output.parse(**options)
    distribution = read_parent(parent)
    sources = [source_of(each, "madgpu", distribution) for each in chosen]

    about = {"per": per.strip().lower(), "rate": rates if len(rates) > 1 else rates[0]}
    if parse_side(side) != "both":
        about["side"] = parse_side(side)
    advice = Advice(chosen, lambda: ns, levels, runs=sources[0].runs)
    typed = ",".join(repr(advice.serving_runs.in_tallies(each)[1]) for each in levels)
    advice.then = output.export_line(table="cutoffs", rate=typed, per=about["per"])

    rows: list[Row] = []
    with advice:
        for source, level in product(sources, levels):
            method = "exact" if source.is_exact(level) else "simulated"
            shared = {
                "estimator": source.estimator.name,
                **about,
                "rate": level.p,
                "method": method,
            }
            with source.advice(lambda: ns, levels):
                values = np.ravel(source.cutoffs(level, ns)).tolist()
            rows += [{**shared, "n": n, "cutoff": k} for n, k in zip(ns, values, strict=True)]
    table = Table(
        "cutoffs",
        "Outlier cutoffs from madgpu.",
        ("estimator", "n", *about, "cutoff"),
        rows,
        about,
        accuracy=_accuracy_of_cutoffs(rows),
        later_columns=_unless_all_are_exact(rows, "method"),
    )
    output.write(table, 4, distribution)


def _accuracy_of_cutoffs(rows: Sequence[Row]) -> str:
    simulated = "A simulated cutoff gives its rate a relative standard error of about 3% at most."
    exact = list(dict.fromkeys(str(row["rate"]) for row in rows if row["method"] == "exact"))
    if not exact:
        return simulated
    is_some = any(row["estimator"] == "sm" and row["method"] != "exact" for row in rows)
    rates = f" at a rate of {', '.join(exact)}" if is_some else ""
    return f"{simulated} Those of sm are exact{rates}."


def _sizes(text: str) -> Sequence[int]:
    return parse_sizes(text, largest=10**18, most=100_000)


def _sizes_with_cutoffs(text: str) -> Sequence[int]:
    if (ns := _sizes(text)) == (2,):
        raise UsageError("a sample size must be a whole number from 3 up, not 2")
    if 2 in ns:
        click.echo("Leaving out n = 2, where both values are one MAD from the median.", err=True)
    return [n for n in ns if n != 2]
