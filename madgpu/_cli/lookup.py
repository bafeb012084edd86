"""The tables that need no checkpoint."""

from collections.abc import Sequence

import click

from madgpu._cli.columns import aligned
from madgpu._errors import UsageError
from madgpu._files import export_path
from madgpu._results.distribution import listed
from madgpu._results.export import Table, chosen_format
from madgpu._simulation.integrate import shipped_factors
from madgpu._simulation.parsing import parse_estimators, parse_sizes
from madgpu._tables.advice import Advice, export_line
from madgpu._tables.levels import parse_level, parse_rate, parse_side
from madgpu._tables.shipped_tails import corrected_quantiles
from madgpu._tables.tails import check_side


def factors(sizes: str, estimators: str, format: str | None, output: str | None) -> None:
    ns, chosen = _sizes(sizes), parse_estimators(estimators)
    _check_output(format, output)
    with Advice(chosen, lambda: ns, then=export_line({"format": format, "output": output})):
        found = shipped_factors([(n, each) for each in chosen for n in ns], progress=True)
    rows = [{"estimator": e.name, "n": n, "factor": found[n, e]} for e in chosen for n in ns]
    _print(Table("factors", "Factors from madgpu.", list(rows[0]), rows), 9, format, output)


def cutoffs(
    sizes: str,
    estimators: str,
    rate: str,
    per: str,
    side: str,
    format: str | None,
    output: str | None,
) -> None:
    rates = list(dict.fromkeys(parse_level(each, "the rate", 0.0027) for each in listed(rate, ())))
    levels = [parse_rate(each, per, side) for each in rates]
    ns, chosen = _sizes_with_cutoffs(sizes), parse_estimators(estimators)
    _check_output(format, output)
    for estimator in chosen:
        check_side(estimator, side, ns)

    about = {"per": per.strip().lower(), "rate": rates if len(rates) > 1 else rates[0]}
    if parse_side(side) != "both":
        about["side"] = parse_side(side)
    export = {"table": "cutoffs", "rate": ",".join(repr(p) for _, p in levels), "per": about["per"]}
    then = export_line(export | {"format": format, "output": output})
    with Advice(chosen, lambda: ns, levels, then=then):
        rows = [
            {"estimator": estimator.name, "n": n, **about, "rate": each, "cutoff": cutoff}
            for estimator in chosen
            for each, level in zip(rates, levels, strict=True)
            for n, cutoff in zip(
                ns, corrected_quantiles(estimator, *level, ns).tolist(), strict=True
            )
        ]
    table = Table("cutoffs", "Outlier cutoffs from madgpu.", list(rows[0]), rows, about)
    _print(table, 4, format, output)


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


def _print(table: Table, decimals: int, format: str | None, output: str | None) -> None:
    """Print a table with a column for each estimator, or export it if a format or path is given."""
    if format is None and output is None:
        keys = ["rate", "n"] if len({row.get("rate") for row in table.rows}) > 1 else ["n"]
        lines: dict[tuple[str, ...], list[str]] = {}
        for row in table.rows:
            key = tuple(str(row[each]) for each in keys)
            lines.setdefault(key, list(key)).append(f"{row[table.columns[-1]]:.{decimals}f}")
        names = dict.fromkeys(str(row["estimator"]) for row in table.rows)
        click.echo(aligned([[*keys, *names], *lines.values()]))
    elif output in (None, "-"):
        click.echo(table.export(format, None), nl=False)
    else:
        table.export(format, output)
