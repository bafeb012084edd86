"""Printing a table that another program will read."""

import sys

import click


def exported(text: str) -> None:
    """Print an export. A file or a pipe gets the UTF-8 that `-o` writes, whatever the locale."""
    click.echo(text if sys.stdout and sys.stdout.isatty() else text.encode(), nl=False)
