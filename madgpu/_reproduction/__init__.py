"""Reproducing the paper: each module makes one section of the report."""

from collections import Counter
from pathlib import Path

from madgpu._checks.comparison import made_exact
from madgpu._files import (
    PathLike,
    make_folders,
    remove_temporaries,
    resolved,
    write_whole,
)
from madgpu._numbers import parse_flag
from madgpu._public import public
from madgpu._reports.drawing import png
from madgpu._reproduction import (
    background,
    efficiency,
    factors,
    formula,
    generator,
    page,
    sensitivity,
)
from madgpu._reproduction.section import Section
from madgpu._reproduction.workspace import FULL, QUICK, SEED, Workspace
from madgpu._results.export import to_csv
from madgpu._simulation.progress import Reporter
from madgpu._simulation.simulate import simulate
from madgpu._simulation.where import Where
from madgpu._storage.lock import sole_writer


@public
def reproduce(
    folder: PathLike,
    *,
    quick: bool = False,
    device: str = "auto",
    threads: str | int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Path:
    """Reproduce the studies of Akinshin (2022), and write tables, figures and a report.

    A second call carries on from what the first one finished. `device` and `scheduler` apply to the
    simulation of factors. The other studies run on this machine's CPU.

    Parameters
    ----------
    folder : str or path
        The folder to write to.
    quick : bool, optional
        Whether to use a lower precision, which takes about a minute.
    $where
    $progress

    Returns
    -------
    Path
        The HTML report.

    Examples
    --------
    >>> import madgpu
    >>> madgpu.reproduce("report", quick=True).name
    'report.html'
    """
    where, root = Where.parse(device, threads, scheduler), resolved(folder)
    effort, say = QUICK if parse_flag(quick, "quick") else FULL, Reporter(progress).say
    work = root / "work" / effort.name
    parts = work, root / "tables", root / "figures"
    make_folders(parts, folder)

    report = root / "report.html"
    with sole_writer(report):
        for part in parts:
            remove_temporaries(part, "*")
        say("Simulation 1: factors.")
        results = simulate(
            work / "factors.h5",
            target_se=effort.target_se,
            seed=SEED,
            device=device,
            threads=threads,
            scheduler=scheduler,
            progress=progress,
        )
        workspace = Workspace(work, effort, where.threads, say)
        exact = made_exact(results)
        sections = [
            factors.section(exact, results),
            generator.section(workspace, exact),
            efficiency.section(workspace),
            sensitivity.section(workspace),
            formula.section(exact),
            background.section(results),
        ]
        say("Drawing the figures.")
        write_whole(report, page.render(sections, _write_files(root, sections), effort).encode())
    counts = Counter(finding.verdict for section in sections for finding in section.findings)
    say("Verdicts: " + "; ".join(f"{count} {verdict}" for verdict, count in counts.items()) + ".")
    return report


def _write_files(root: Path, sections: list[Section]) -> dict[str, bytes]:
    """Write every table and figure, and return the images by name."""
    findings = [{"section": s.title, **vars(finding)} for s in sections for finding in s.findings]
    tables = {"verdicts": findings} | {t.name: t.rows for s in sections for t in s.tables}
    for name, rows in tables.items():
        write_whole(root / "tables" / f"{name}.csv", to_csv(list(rows[0]), rows).encode())
    images = {}
    for plot in (plot for section in sections for plot in section.plots):
        images[plot.name] = png(plot.figure)
        write_whole(root / "figures" / f"{plot.name}.png", images[plot.name])
    return images
