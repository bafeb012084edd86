"""A simulation study: several estimators, in several scenarios, at many sizes."""

from pathlib import Path
from typing import Literal, overload

from madgpu._errors import InUseError
from madgpu._files import PathLike
from madgpu._numbers import parse_flag
from madgpu._public import public
from madgpu._results.export import to_csv
from madgpu._results.report import Report
from madgpu._simulation.forecast import forecast
from madgpu._simulation.jobs import Session, work_on
from madgpu._study import grids, latex, page
from madgpu._study.file import Study, read_study
from madgpu._study.folder import FIGURES, REPORT, TABLES, Folder, folder_at
from madgpu._study.matching import Matching
from madgpu._study.plots import plots
from madgpu._study.rows import FEWEST, Row, rows_of

STOPPED = (
    "Stopped and saved. The same command carries on, and with a time limit of 1s it reports on "
    "the work so far."
)


@overload
def study(
    file: PathLike,
    folder: PathLike,
    *,
    device: str = ...,
    threads: str | int | None = ...,
    scheduler: str | None = ...,
    max_time: str | float | None = ...,
    checkpoint_every: str | float = ...,
    progress: bool = ...,
    dry_run: Literal[False] = ...,
) -> Path | str: ...
@overload
def study(
    file: PathLike,
    folder: PathLike,
    *,
    device: str = ...,
    threads: str | int | None = ...,
    scheduler: str | None = ...,
    max_time: str | float | None = ...,
    checkpoint_every: str | float = ...,
    progress: bool = ...,
    dry_run: Literal[True],
) -> Report: ...
@public
def study(
    file: PathLike,
    folder: PathLike,
    *,
    device: str = "auto",
    threads: str | int | None = None,
    scheduler: str | None = None,
    max_time: str | float | None = None,
    checkpoint_every: str | float = 30,
    progress: bool = False,
    dry_run: bool = False,
) -> Path | str | Report:
    """Run the simulation study that a TOML file describes, as `madgpu study` does.

    The same call continues it. More sizes, scenarios, estimators or precision reuse all the work
    that the folder holds. Ctrl-C and SIGTERM take effect once that work is saved.

    Parameters
    ----------
    file : str or path
        The study: its sizes, precision, estimators and scenarios. docs/studies.md has its form.
    folder : str or path
        Where to keep the checkpoints, the report, the tables and the figures. It may be an s3://,
        gs:// or az:// URL.
    $where
    max_time : float or str, optional
        The time after which to save, and report at a lower precision: seconds, or text such as
        "90m". The column `finished` of tables/results.csv then says which rows fall short.
    checkpoint_every : float or str, optional
        The time between saves.
    $progress
    $dry_run

    Returns
    -------
    Path, str or Report
        The HTML report, or its URL in a bucket. A dry run gives its forecast.

    Examples
    --------
    >>> import madgpu, pathlib
    >>> _ = pathlib.Path("small.toml").write_text('''
    ... n = [5, 10]
    ... repetitions = 1e4
    ... estimators = { MAD = "sm", Qn = "qn" }
    ... scenarios = { Normal = "norm", Wild = { wild = 1, scale = 10 } }
    ... ''')
    >>> madgpu.study("small.toml", "small", device="cpu").name
    'report.html'
    """
    session = Session.parse(device, threads, scheduler, max_time, checkpoint_every, progress)
    asked, place = read_study(file), folder_at(folder)
    if parse_flag(dry_run, "dry_run"):
        return forecast(Matching(asked, place, session.deadline).jobs, session)
    carry_out(asked, place, session)
    return place.report


def carry_out(asked: Study, folder: Folder, session: Session) -> bool:
    """Work on a study and write its report. Return whether it is finished."""
    asked.vet(session.deadline)
    with folder.opened():
        matching = Matching(asked, folder, session.deadline)
        if jobs := [job for job in matching.jobs if job.has_work]:
            work_on(jobs, session, lambda: STOPPED)
        session.reporter.say("Writing the report.")
        rows = rows_of(asked, matching)
        try:
            _write_report(asked, rows, folder)
        except InUseError as error:
            raise InUseError(
                f"{error}, and run the same command again. The simulations are saved, but the "
                "report is out of date"
            ) from error
    if empty := sum(row.repetitions < FEWEST for row in rows):
        session.reporter.say(
            f"{empty} of {len(rows)} rows have too few repetitions for any figure."
        )
    return all(row.finished for row in rows)


def _write_report(asked: Study, rows: list[Row], folder: Folder) -> None:
    cells = [row.cells() for row in rows]
    folder.write(f"{TABLES}/results.csv", to_csv(list(cells[0]), cells).encode())

    tables = {measure: grids.by_size(asked, rows, measure) for measure in grids.TITLES}
    tables["efficiency"].insert(0, grids.worst_efficiencies(asked, rows))
    is_finished = all(row.finished for row in rows)
    for measure, own in tables.items():
        text = latex.document(list(asked.estimators), own, is_finished)
        folder.write(f"{TABLES}/{measure}.tex", text.encode())

    drawn = list(plots(asked, rows))
    for plot in drawn:
        folder.write(f"{FIGURES}/{plot.name}.png", plot.png)
    folder.write(REPORT, page.render(asked, rows, drawn).encode())
