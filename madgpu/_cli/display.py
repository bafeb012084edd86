"""Printing results for people to read."""

import math

import click

from madgpu._checks.comparison import summary as summary_lines
from madgpu._cli.columns import aligned
from madgpu._results.results import Estimate, Results, expected_counts


def _with_error(row: Estimate) -> str:
    """Format a factor with its standard error, to two significant digits of that error."""
    if row.method == "exact":
        return f"{row.factor:.9f}"
    if not row.se > 0:
        return f"{row.factor:#.3g} ± ?"
    digits = min(30, max(2, 1 - math.floor(math.log10(row.se))))
    return f"{row.factor:.{digits}f} ± {row.se:.{digits}f}{' (median)' * (row.method == 'median')}"


def _count(row: Estimate, expected: int | None) -> str:
    if row.finished:
        return f"{row.repetitions:,}"
    share = f" ({_percent(row.repetitions / expected)})" if expected else ""
    return f"{row.repetitions:,} so far{share}"


def _percent(share: float) -> str:
    """Write a share, rounded down so that unfinished work never shows 100%."""
    return f"{int(100 * share)}%" if share >= 0.01 else f"{100 * share:.1g}%"


def factors(results: Results) -> None:
    """Print a table of the factors, with one line for each sample size."""
    exact = {row.estimator for row in results if row.method == "exact"}
    names = [f"{name} (exact)" if name in exact else name for name in results.estimators]
    rows, expected = [["n", "repetitions", *names]], expected_counts(results)
    for n in sorted({row.n for row in results}):
        estimates = [results.estimate(n, name) for name in results.estimators]
        count = _count(estimates[0], expected[n])
        rows.append([str(n), count, *map(_with_error, estimates)])
    click.echo(aligned(rows))


def summary(results: Results) -> None:
    click.echo("\n".join(["", "± is one standard error.", *summary_lines(results)]), err=True)


def status(results: Results) -> None:
    done = len({row.n for row in results if row.finished})
    state = "Finished" if results.finished else f"Unfinished ({_percent(results.progress)})"
    parent = f", parent {results.parent}" if results.parent else ""
    click.echo(
        f"{state}: {done} of {len(results.sizes)} sizes are done "
        f"({results.engine} engine, seed {results.seed}{parent})."
    )
    for device, repetitions in results.devices.items():
        click.echo(f"{repetitions:,} repetitions on {device}")
    if len(results):
        click.echo()
        factors(results)
