"""The tables that need no checkpoint."""

from collections.abc import Sequence

import click
import numpy as np

from madgpu._cli.columns import aligned
from madgpu._errors import UsageError
from madgpu._files import export_path
from madgpu._library.sources import source_of
from madgpu._parents.reading import parse_parent
from madgpu._results.distribution import listed
from madgpu._results.export import Table, chosen_format
from madgpu._simulation.integrate import shipped_factors
from madgpu._simulation.parsing import parse_estimators, parse_sizes
from madgpu._tables.advice import Advice, export_line
from madgpu._tables.levels import parse_level, parse_rate, parse_side


def factors(
    sizes: str, estimators: str, parent: str | None, format: str | None, output: str | None
) -> None:
    ns, chosen = _sizes(sizes), parse_estimators(estimators)
    _check_output(format, output)
    sources = [source_of(each, "madgpu", parent) for each in chosen]
    then = export_line({"format": format, "output": output})
    with Advice(chosen, lambda: ns, then=then, parent=sources[0].parent):
        cases = [(n, each) for each in chosen for n in ns]
        if sources[0].parent:
            found = [factor for source in sources for factor in source.factors(ns)]
        else:
            found = list(map(shipped_factors(cases, progress=True).__getitem__, cases))
    pairs = zip(cases, found, strict=True)
    rows = [{"estimator": each.name, "n": n, "factor": factor} for (n, each), factor in pairs]
    table = Table("factors", "Factors from madgpu.", list(rows[0]), rows)
    _print(table, 4 if sources[0].parent else 9, parent, format, output)


def cutoffs(
    sizes: str,
    estimators: str,
    rate: str,
    per: str,
    side: str,
    parent: str | None,
    format: str | None,
    output: str | None,
) -> None:
    rates = list(dict.fromkeys(parse_level(each, "the rate", 0.0027) for each in listed(rate, ())))
    levels = [parse_rate(each, per, side) for each in rates]
    ns, chosen = _sizes_with_cutoffs(sizes), parse_estimators(estimators)
    _check_output(format, output)
    sources = [source_of(each, "madgpu", parent) for each in chosen]

    about = {"per": per.strip().lower(), "rate": rates if len(rates) > 1 else rates[0]}
    if parse_side(side) != "both":
        about["side"] = parse_side(side)
    has_sides = sources[0].parent or levels[0].needs_parent
    exported = [each.on("low").p if has_sides else each.under_normal()[1] for each in levels]
    export = {"table": "cutoffs", "rate": ",".join(map(repr, exported)), "per": about["per"]}
    then = export_line(export | {"format": format, "output": output})
    with Advice(chosen, lambda: ns, levels, then=then, parent=sources[0].parent):
        rows = [
            {"estimator": source.estimator.name, "n": n, **about, "rate": level.p, "cutoff": cutoff}
            for source in sources
            for level in levels
            for n, cutoff in zip(ns, np.ravel(source.cutoffs(level, ns)).tolist(), strict=True)
        ]
    table = Table("cutoffs", "Outlier cutoffs from madgpu.", list(rows[0]), rows, about)
    _print(table, 4, parent, format, output)


def _sizes(text: str) -> Sequence[int]:
    return parse_sizes(text, largest=10**18, most=100_000)


def _sizes_with_cutoffs(text: str) -> Sequence[int]:
    if (ns := _sizes(text)) == (2,):
        raise UsageError("a sample size must be a whole number from 3 up, not 2")
    if 2 in ns:
        click.echo("Leaving out n = 2, where both values are one MAD from the median.", err=True)
    return [n for n in ns if n != 2]


def _check_output(format: str | None, output: str | None) -> None:
    """Show a mistake in the format or the path before the work."""
    if output not in (None, "-"):
        export_path(output)
    chosen_format(format, output)


def _print(
    table: Table, decimals: int, parent: str | None, format: str | None, output: str | None
) -> None:
    """Print a table with a column for each estimator, or export it if a format or path is given."""
    if format is None and output is None:
        keys = ["rate", "n"] if len({row.get("rate") for row in table.rows}) > 1 else ["n"]
        lines: dict[tuple[str, ...], list[str]] = {}
        for row in table.rows:
            key = tuple(str(row[each]) for each in keys)
            lines.setdefault(key, list(key)).append(f"{row[table.columns[-1]]:.{decimals}f}")
        names = dict.fromkeys(str(row["estimator"]) for row in table.rows)
        click.echo(aligned([[*keys, *names], *lines.values()]))
        return
    if parent is not None:
        table = table.with_parent(parse_parent(parent).name)
    if output in (None, "-"):
        click.echo(table.export(format, None), nl=False)
    else:
        table.export(format, output)
