"""The commands. Each imports what it needs when it runs, which keeps `--help` quick."""

import errno
import json
import os
import re
import sys
import warnings
from collections.abc import Callable
from typing import Any, Unpack

import click

import madgpu
from madgpu._cli import completion, given
from madgpu._cli.printing import exported
from madgpu._errors import MadgpuError, UsageError, naming_flags, warn
from madgpu._systems import shell_line

STOPPED_BY_MAX_TIME = 75  # EX_TEMPFAIL: try again later

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


class _OneLineErrors(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        kwargs["standalone_mode"] = False
        try:
            with warnings.catch_warnings(), naming_flags():
                warnings.showwarning = _show_warning
                return super().main(*args, **kwargs)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            sys.exit(error.exit_code)
        except click.UsageError as error:
            command = error.ctx.command_path if error.ctx else "madgpu"
            said = error.format_message()
            sentence = said if said.endswith((".", "?", "?)")) else f"{said}."
            message, status = f"{sentence} See `{command} --help`", 2
        except MadgpuError as error:
            message, status = str(error), 2 if isinstance(error, UsageError) else 1
        except (MemoryError, RuntimeError) as error:
            if isinstance(error, RuntimeError) and "can't start new thread" not in str(error):
                raise
            message, status = "out of memory: use fewer threads, or a larger machine", 1
        except OSError as error:  # such as standard output on a full disk
            message, status = f"{error}: check the disk and the path", 1
            _discard_output()
        click.echo(f"Error: {' '.join(message.splitlines())}.", err=True)
        sys.exit(status)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    click.echo(f"Warning: {message}.", err=True)


def _discard_output() -> None:
    """Point standard output at the null device, so that the flush at exit cannot fail."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def _examples(*lines: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  madgpu {line}" for line in lines)


def _together(*options: Decorator) -> Decorator:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _list_option(name: str, default: str | None = None, **settings: Any) -> Decorator:
    """Declare an option that takes a list. If it is repeated, the last counts, with a warning."""

    def last(context: click.Context, option: click.Parameter, typed: tuple[str, ...]) -> str | None:
        if len(set(typed)) > 1 and not context.resilient_parsing:  # as it is during completion
            together = shell_line([",".join(dict.fromkeys(typed))])
            warn(f"only the last {name} counts: to use them all, write {name} {together}")
        return typed[-1] if typed else default

    settings.setdefault("metavar", "LIST")
    return click.option(name, multiple=True, callback=last, **settings)


_where = _together(
    click.option(
        "--device",
        default="auto",
        metavar="DEVICE",
        shell_complete=completion.DEVICE,
        help="auto (the default), cpu, cuda (every GPU) or a list such as cuda:0,1.",
    ),
    click.option("--threads", metavar="N", help="CPU threads. Default: every usable core."),
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        shell_complete=completion.FILE,
        help="A Dask scheduler's address or file.",
    ),
)
_timing = _together(
    click.option("--max-time", metavar="TIME", help="Save and stop (status 75) after, say, 1h30m."),
    click.option("--checkpoint-every", default="30s", metavar="TIME", help="Default: 30s."),
    click.option("--dry-run", is_flag=True, help="Only forecast the time, errors and file size."),
)
_output = _together(
    click.option(
        "--format",
        metavar="FORMAT",
        shell_complete=completion.FORMAT,
        help="csv, json, markdown, latex, r or python. Default: by the suffix of PATH, or csv.",
    ),
    click.option(
        "-o",
        "--output",
        metavar="PATH",
        shell_complete=completion.FILE,
        help="Default: standard output.",
    ),
    click.option("--digits", metavar="N", help="Decimal places. Default: full precision."),
    click.option("--wide", is_flag=True, help="A row for each n, and a column for each estimator."),
)
_parent = click.option(
    "--parent",
    metavar="NAME",
    help='In place of the normal: a SciPy distribution such as "t(3)" or expon, or FILE.py:NAME.',
)
_ESTIMATORS = "From sm, hd, thd-sqrt (the default is these three), thd:WIDTH, qn, sn and shamos."
_estimators = _list_option(
    "--estimators", default="sm,hd,thd-sqrt", shell_complete=completion.ESTIMATORS, help=_ESTIMATORS
)


@click.group(
    cls=_OneLineErrors,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog=_examples("factor 10", "run factors.h5", "export factors.h5 -o factors.csv"),
)
@click.version_option(madgpu.__version__, message="madgpu %(version)s")
def cli() -> None:
    """Compute factors and outlier cutoffs for robust estimators of scale."""


class _Run(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        has_flag = any(word.partition("=")[0] == "--distribution" for word in args)
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:
            if has_flag and re.search("extra argument|'--distribution' does not", error.message):
                hint = "--distribution takes no value: name a distribution with --parent"
                raise click.UsageError(hint, ctx) from error
            raise


@cli.command(
    cls=_Run,
    epilog=_examples(
        "run factors.h5",
        "run ten.h5 --n 10 --repetitions 1e9",
        'run t3.h5 --parent "t(3)" --n 2..20 --estimators sm,qn',
        "run wide.h5 --n 2..50,100 --estimators thd:0.3 --target-se 1e-5",
    ),
)
@click.argument("file", shell_complete=completion.FILE)
@_list_option("--n", metavar="SIZES", help="paper (the default), or a list such as 2..100,250.")
@_list_option(
    "--estimators",
    shell_complete=completion.ESTIMATORS,
    help=f"{_ESTIMATORS} Or your own function: MODULE:NAME or FILE.py:NAME.",
)
@click.option("--repetitions", metavar="COUNT", help="Exactly this many, such as 1e9, or paper.")
@click.option(
    "--target-se",
    metavar="SE",
    help="Run until this standard error: a number, paper (the default) or paper/K.",
)
@click.option("--seed", metavar="N", help="From 0 (the default) to 2^64 - 1.")
@click.option(
    "--engine",
    metavar="ENGINE",
    shell_complete=completion.ENGINE,
    help="fused (the default), or array as a check on it.",
)
@click.option(
    "--distribution", is_flag=True, help="Also tally the tails, for intervals and cutoffs."
)
@_parent
@_where
@_timing
def run(file: str, dry_run: bool, **options: Unpack[given.Run]) -> None:
    """Simulate factors, saving the work in FILE.

    If FILE exists, the run continues, and grows if asked for more sizes or precision. Options
    left out keep their stored values. FILE may be in a bucket: s3://, gs:// or az://.
    """
    if dry_run:
        click.echo(madgpu.simulate(file, **options, progress=True, dry_run=True))
    else:
        _show(madgpu.simulate(file, **options, progress=True))


@cli.command(epilog=_examples("resume factors.h5 --device cpu --max-time 90m"))
@click.argument("file", shell_complete=completion.FILE)
@_where
@_timing
def resume(file: str, dry_run: bool, **options: Unpack[given.Resume]) -> None:
    """Carry on with the run in FILE."""
    from madgpu._simulation.forecast import forecast
    from madgpu._simulation.jobs import Job, Session
    from madgpu._simulation.simulate import carry_out
    from madgpu._storage.checkpoint import place

    session = Session.parse(**options, progress=True)
    job = Job(place(file), None, session.deadline)
    if dry_run:
        click.echo(forecast([job], session))
    else:
        _show(carry_out(job, session))


@cli.command(epilog=_examples("study corners.toml corners --device cuda --max-time 1h"))
@click.argument("file", shell_complete=completion.FILE)
@click.argument("folder", shell_complete=completion.FOLDER)
@_where
@_timing
def study(file: str, folder: str, dry_run: bool, **options: Unpack[given.Resume]) -> None:
    """Run the study in FILE, and report on it in FOLDER.

    FILE is TOML, and names the sizes, estimators and scenarios. The same command carries on after a
    stop or a change to FILE. FOLDER may be in a bucket.
    """
    from madgpu._simulation.jobs import Session
    from madgpu._study import carry_out
    from madgpu._study.file import read_study
    from madgpu._study.folder import folder_at

    if dry_run:
        click.echo(madgpu.study(file, folder, **options, progress=True, dry_run=True))
        return
    session, place = Session.parse(**options, progress=True), folder_at(folder)
    is_finished = carry_out(read_study(file), place, session)
    click.echo(place.report)
    if not is_finished:
        sys.exit(STOPPED_BY_MAX_TIME)


def _show(results: "madgpu.Results") -> None:
    from madgpu._cli import display

    if not results.finished:
        sys.exit(STOPPED_BY_MAX_TIME)
    try:
        display.factors(results)
    except OSError as error:
        if error.errno not in (errno.EIO, errno.EPIPE):
            raise
        _discard_output()  # the terminal or the reader has gone, and FILE holds it all
    display.summary(results)


@cli.command(epilog=_examples("status factors.h5"))
@click.argument("file", shell_complete=completion.FILE)
def status(file: str) -> None:
    """Show how far the run in FILE has come."""
    from madgpu._cli import display

    display.status(madgpu.load(file))


@cli.command(
    epilog=_examples(
        "export factors.h5",
        "export factors.h5 --format r -o factors.R",
        "export factors.h5 --wide --digits 4 -o factors.tex",
        "export tails.h5 --table cutoffs --rate 0.01,0.001",
    )
)
@click.argument("file", shell_complete=completion.FILE)
@_output
@click.option(
    "--table",
    default="factors",
    metavar="TABLE",
    shell_complete=completion.TABLE,
    help="factors (the default), or with tallies: intervals, cutoffs or efficiency.",
)
@_list_option("--confidence", help="Of the intervals. Default: 0.9,0.95,0.99.")
@_list_option("--rate", help="Of the cutoffs. Default: 0.05,0.01,0.0027.")
@click.option(
    "--per",
    metavar="WHAT",
    shell_complete=completion.PER,
    help="Of the cutoffs: value, sample or, with a parent, new. Default: all.",
)
def export(file: str, format: str | None, output: str | None, **table: Unpack[given.Table]) -> None:
    """Write a table from FILE."""
    from madgpu._results.export import UNFINISHED, chosen_format

    results = madgpu.load(file)
    if output in (None, "-"):
        exported(results.export(format, **table))
    else:
        results.export(format, output, **table)
    if table["wide"] and chosen_format(format, output) == "csv":  # which has no place for a note
        click.echo(json.loads(results.export("json", **table))["note"], err=True)
    elif not results.finished:
        click.echo(UNFINISHED, err=True)


@cli.command(epilog=_examples("crosscheck factors.h5", "crosscheck factors.h5 --max-time 10m"))
@click.argument("file", shell_complete=completion.FILE)
@click.option(
    "--max-time", default="1m", metavar="TIME", help="More time checks more. Default: 1m."
)
def crosscheck(file: str, max_time: str) -> None:
    """Check FILE on the CPU. Exits 1 on a disagreement.

    Replays recorded blocks bit for bit, and compares each factor with its known value.
    """
    _conclude(madgpu.crosscheck(file, max_time=max_time, progress=True))


@cli.command(epilog=_examples("doctor"))
def doctor() -> None:
    """Check this machine's CPU, CuPy, driver and GPUs."""
    _conclude(madgpu.doctor())


def _conclude(report: "madgpu.Report") -> None:
    click.echo(report)
    if not report.passed:
        sys.exit(1)


@cli.command(epilog=_examples("reproduce report --quick"))
@click.argument("folder", shell_complete=completion.FOLDER)
@click.option("--quick", is_flag=True, help="Everything, at lower precision.")
@_where
def reproduce(folder: str, quick: bool, **options: Unpack[given.Where]) -> None:
    """Reproduce the paper: tables, figures and a report.

    Run it again on the same FOLDER to carry on after a stop.
    """
    click.echo(madgpu.reproduce(folder, quick=quick, **options, progress=True))


@cli.command(epilog=_examples("factor 10", "factor 2..100 --estimators hd,thd:0.3 -o factors.R"))
@click.argument("sizes", nargs=-1, required=True)
@_estimators
@_parent
@_output
def factor(sizes: tuple[str, ...], **options: Unpack[given.Factor]) -> None:
    """Give the factors for any n from 2 up. A MAD's are exact.

    Without --format or -o, the table is laid out for reading.
    """
    from madgpu._cli import lookup

    lookup.factors(" ".join(sizes), **options)


@cli.command(epilog=_examples("cutoff 10", "cutoff 3..50 --rate 0.05 --per sample -o cutoffs.csv"))
@click.argument("sizes", nargs=-1, required=True)
@_estimators
@_list_option("--rate", default="0.0027", help="Of false alarms. Default: 0.0027.")
@click.option(
    "--per",
    default="value",
    metavar="WHAT",
    shell_complete=completion.PER,
    help="value (the default), sample or new.",
)
@click.option(
    "--side",
    default="both",
    metavar="SIDE",
    shell_complete=completion.SIDE,
    help="both (the default), low or high.",
)
@_parent
@_output
def cutoff(sizes: tuple[str, ...], **options: Unpack[given.Cutoff]) -> None:
    """Give the outlier cutoffs for any n from 3 up.

    On independent data from the normal or the parent, a value is further than this many corrected
    scales from the median at the given rate.
    """
    from madgpu._cli import lookup

    lookup.cutoffs(" ".join(sizes), **options)
