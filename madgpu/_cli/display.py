"""Printing results for people to read."""

import click

from madgpu._checks.comparison import summary as summary_lines
from madgpu._cli.columns import aligned
from madgpu._results.results import Results, factor_table, headline


def factors(results: Results) -> None:
    """Print a table of the factors, with one line for each sample size."""
    click.echo(aligned(factor_table(results)))


def summary(results: Results) -> None:
    click.echo("\n".join(["", "± is one standard error.", *summary_lines(results)]), err=True)


def status(results: Results) -> None:
    click.echo(headline(results))
    for device, repetitions in results.devices.items():
        click.echo(f"{repetitions:,} repetitions on {device}")
    if len(results):
        click.echo()
        factors(results)
