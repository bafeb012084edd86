"""The tables that need no checkpoint."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import click

from madgpu._cli.columns import aligned
from madgpu._errors import UsageError
from madgpu._estimators import Estimator
from madgpu._files import export_path
from madgpu._results.export import Table, chosen_format
from madgpu._simulation.integrate import Case, shipped_factors
from madgpu._simulation.parsing import parse_estimators, parse_sizes
from madgpu._tables.advice import Advice, export_line
from madgpu._tables.levels import parse_level, parse_rate, parse_side
from madgpu._tables.shipped_tails import corrected_quantiles
from madgpu._tables.tails import check_side


def factors(sizes: str, estimators: str, format: str | None, output: str | None) -> None:
    table = Table("factors", "Factors from madgpu.", ("estimator", "n", "factor"), ())

    def compute(ns: Sequence[int], chosen: Sequence[Estimator]) -> Mapping[Case, float]:
        with Advice(chosen, lambda: ns, then=export_line({"format": format, "output": output})):
            return shipped_factors([(n, each) for each in chosen for n in ns], progress=True)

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
    kind, p = parse_rate(rate, per, side)
    level: dict[str, Any] = {
        "per": per.strip().lower(),
        "rate": parse_level(rate, "the rate", 0.0027),
    }
    if parse_side(side) != "both":
        level["side"] = parse_side(side)

    def compute(ns: Sequence[int], chosen: Sequence[Estimator]) -> Mapping[Case, float]:
        if ns[0] < 3:
            raise UsageError("a sample size must be a whole number from 3 up, not 2")
        for estimator in chosen:
            check_side(estimator, side, ns)
        export = {
            "table": "cutoffs",
            "rate": p,
            "per": level["per"],
            "format": format,
            "output": output,
        }
        with Advice(chosen, lambda: ns, [(kind, p)], then=export_line(export)):
            found = {each: corrected_quantiles(each, kind, p, ns).tolist() for each in chosen}
        return {(n, e): k for e in chosen for n, k in zip(ns, found[e], strict=True)}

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
    compute: Callable[[Sequence[int], Sequence[Estimator]], Mapping[Case, float]],
    digits: str,
    ns: Sequence[int],
    estimators: str,
    format: str | None,
    output: str | None,
) -> None:
    """Print a table with a column for each estimator, or export it if a format or path is given."""
    chosen = parse_estimators(estimators)
    path = None if output is None or output == "-" else export_path(output)
    chosen_format(format, output)  # a mistake in either shows itself before the work
    found = compute(ns, chosen)
    if format is None and output is None:
        lines = [[str(n), *(f"{found[n, e]:{digits}}" for e in chosen)] for n in ns]
        click.echo(aligned([["n", *(estimator.name for estimator in chosen)], *lines]))
        return
    rows = [
        {"estimator": e.name, "n": n, **table.about, table.columns[-1]: found[n, e]}
        for e in chosen
        for n in ns
    ]
    text = replace(table, rows=rows).export(format, output if path else None)
    if not path:
        click.echo(text, nl=False)
