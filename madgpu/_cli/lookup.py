"""The tables that need no checkpoint."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import click
import numpy as np

from madgpu._cli.columns import aligned
from madgpu._errors import UsageError
from madgpu._files import export_path
from madgpu._library.constants.sources import source_of
from madgpu._parents.reading import parse_parent
from madgpu._parents.table import Parent
from madgpu._results.distribution import listed
from madgpu._results.export import Table, chosen_format
from madgpu._results.presenting import Layout
from madgpu._simulation.integrate import shipped_factors
from madgpu._simulation.parsing import parse_estimators, parse_sizes
from madgpu._tables.advice import Advice, export_line
from madgpu._tables.levels import parse_level, parse_rate, parse_side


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
            digits = decimals if self.layout.digits is None else self.layout.digits
            wide = Layout(digits, wide=True).applied_to(table)
            lines = [[str(row[column]) for column in wide.columns] for row in wide.rows]
            click.echo(aligned([list(wide.columns), *lines]))
            return
        table = self.layout.applied_to(table)
        table = table.with_parent(parent.name) if parent else table
        if self.path in (None, "-"):
            click.echo(table.export(self.format, None), nl=False)
        else:
            table.export(self.format, self.path)


def factors(sizes: str, estimators: str, parent: str | None, **options: Any) -> None:
    ns, chosen, output = _sizes(sizes), parse_estimators(estimators), _Output.parse(**options)
    distribution = None if parent is None else parse_parent(parent)
    sources = [source_of(each, "madgpu", distribution) for each in chosen]
    cases, other = [(n, each) for each in chosen for n in ns], sources[0].parent
    with Advice(chosen, lambda: ns, then=output.export_line(), parent=other):
        if other:
            values = [factor for source in sources for factor in source.factors(ns)]
            accuracy = "Each factor is simulated, with a relative standard error of at most 0.07%."
        else:
            values = list(map(shipped_factors(cases, progress=True).__getitem__, cases))
            accuracy = "The factors of a MAD are exact to nine decimals."
            if not all(each.is_mad for each in chosen):
                accuracy += " The others have a relative standard error of at most 1e-5."
    pairs = zip(cases, values, strict=True)
    rows = [{"estimator": each.name, "n": n, "factor": factor} for (n, each), factor in pairs]
    table = Table("factors", "Factors from madgpu.", list(rows[0]), rows, accuracy=accuracy)
    output.write(table, 4 if other else 9, distribution)


def cutoffs(
    sizes: str, estimators: str, rate: str, per: str, side: str, parent: str | None, **options: Any
) -> None:
    rates = list(dict.fromkeys(parse_level(each, "the rate", 0.0027) for each in listed(rate, ())))
    levels = [parse_rate(each, per, side) for each in rates]
    ns, chosen = _sizes_with_cutoffs(sizes), parse_estimators(estimators)
    output = _Output.parse(**options)
    distribution = None if parent is None else parse_parent(parent)
    sources = [source_of(each, "madgpu", distribution) for each in chosen]

    about = {"per": per.strip().lower(), "rate": rates if len(rates) > 1 else rates[0]}
    if parse_side(side) != "both":
        about["side"] = parse_side(side)
    has_sides = sources[0].parent or levels[0].needs_parent
    exported = [each.on("low").p if has_sides else each.under_normal()[1] for each in levels]
    then = output.export_line(table="cutoffs", rate=",".join(map(repr, exported)), per=about["per"])
    with Advice(chosen, lambda: ns, levels, then=then, parent=sources[0].parent):
        rows = [
            {"estimator": source.estimator.name, "n": n, **about, "rate": level.p, "cutoff": cutoff}
            for source in sources
            for level in levels
            for n, cutoff in zip(ns, np.ravel(source.cutoffs(level, ns)).tolist(), strict=True)
        ]
    accuracy = "A simulated cutoff gives its rate a relative standard error of at most 2%."
    accuracy += "" if has_sides else " Those of sm are exact."
    heading = "Outlier cutoffs from madgpu."
    table = Table("cutoffs", heading, list(rows[0]), rows, about, accuracy=accuracy)
    output.write(table, 4, distribution)


def _sizes(text: str) -> Sequence[int]:
    return parse_sizes(text, largest=10**18, most=100_000)


def _sizes_with_cutoffs(text: str) -> Sequence[int]:
    if (ns := _sizes(text)) == (2,):
        raise UsageError("a sample size must be a whole number from 3 up, not 2")
    if 2 in ns:
        click.echo("Leaving out n = 2, where both values are one MAD from the median.", err=True)
    return [n for n in ns if n != 2]
