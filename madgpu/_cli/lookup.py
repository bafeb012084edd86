"""The tables that need no checkpoint."""

from collections.abc import Callable, Mapping, Sequence

import click

from madgpu._cli.columns import aligned
from madgpu._files import export_path
from madgpu._results.export import Table, chosen_format
from madgpu._simulation.integrate import Case, exact_factors
from madgpu._simulation.parsing import parse_estimators, parse_sizes


def factors(sizes: str, estimators: str, format: str | None, output: str | None) -> None:
    def compute(cases: Sequence[Case]) -> Mapping[Case, float]:
        return exact_factors(cases, progress=True)

    _print(
        "factor",
        "Exact MAD factors from madgpu.",
        compute,
        ".9f",
        sizes,
        estimators,
        format,
        output,
    )


def _print(
    column: str,
    heading: str,
    compute: Callable[[Sequence[Case]], Mapping[Case, float]],
    digits: str,
    sizes: str,
    estimators: str,
    format: str | None,
    output: str | None,
) -> None:
    """A column an estimator for people, or an export if a format or a path is given."""
    chosen = parse_estimators(estimators)
    ns = parse_sizes(sizes, largest=10**18, most=100_000)
    path = None if output is None or output == "-" else export_path(output)
    chosen_format(format, output)  # a mistake in either shows itself before the work
    cases = [(n, estimator) for estimator in chosen for n in ns]
    found = compute(cases)
    if format is None and output is None:
        lines = [[str(n), *(f"{found[n, e]:{digits}}" for e in chosen)] for n in ns]
        click.echo(aligned([["n", *(estimator.name for estimator in chosen)], *lines]))
        return
    rows = [{"estimator": e.name, "n": n, column: found[n, e]} for n, e in cases]
    text = Table(f"{column}s", heading, list(rows[0]), rows).export(
        format, output if path else None
    )
    if not path:
        click.echo(text, nl=False)
