"""The tables that need no checkpoint."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import click

from madgpu._cli.columns import aligned
from madgpu._files import export_path
from madgpu._results.export import Table, chosen_format
from madgpu._simulation.integrate import Case, exact_factors
from madgpu._simulation.parsing import parse_estimators, parse_sizes
from madgpu._theory.tails import cutoff, parse_level, parse_rate, parse_side


def factors(sizes: str, estimators: str, format: str | None, output: str | None) -> None:
    table = Table("factors", "Exact MAD factors from madgpu.", ("estimator", "n", "factor"), ())
    compute = partial(exact_factors, progress=True)
    _print(table, compute, ".9f", _sizes(sizes), estimators, format, output)


def cutoffs(
    sizes: str,
    estimators: str,
    rate: str,
    per: str,
    side: str,
    format: str | None,
    output: str | None,
) -> None:
    parse_rate(rate, per, side)
    level: dict[str, Any] = {
        "per": per.strip().lower(),
        "rate": parse_level(rate, "the rate", 0.0027),
    }
    if parse_side(side) != "both":
        level["side"] = parse_side(side)

    def compute(cases: Sequence[Case]) -> Mapping[Case, float]:
        return {(n, e): cutoff(n, e.name, rate=level["rate"], per=per, side=side) for n, e in cases}

    table = Table(
        "cutoffs", "Outlier cutoffs from madgpu.", ("estimator", "n", *level, "cutoff"), (), level
    )
    ns = _sizes(sizes)
    if 2 in ns and len(ns) > 1:
        click.echo("Leaving out n = 2, where both values are one MAD from the median.", err=True)
        ns = [n for n in ns if n != 2]
    _print(table, compute, ".4f", ns, estimators, format, output)


def _sizes(text: str) -> Sequence[int]:
    return parse_sizes(text, largest=10**18, most=100_000)


def _print(
    table: Table,
    compute: Callable[[Sequence[Case]], Mapping[Case, float]],
    digits: str,
    ns: Sequence[int],
    estimators: str,
    format: str | None,
    output: str | None,
) -> None:
    """A column an estimator for people, or an export if a format or a path is given."""
    chosen = parse_estimators(estimators)
    path = None if output is None or output == "-" else export_path(output)
    chosen_format(format, output)  # a mistake in either shows itself before the work
    cases = [(n, estimator) for estimator in chosen for n in ns]
    found = compute(cases)
    if format is None and output is None:
        lines = [[str(n), *(f"{found[n, e]:{digits}}" for e in chosen)] for n in ns]
        click.echo(aligned([["n", *(estimator.name for estimator in chosen)], *lines]))
        return
    rows = [
        {"estimator": e.name, "n": n, **table.about, table.columns[-1]: found[n, e]}
        for n, e in cases
    ]
    text = replace(table, rows=rows).export(format, output if path else None)
    if not path:
        click.echo(text, nl=False)
