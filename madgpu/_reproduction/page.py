"""The report as one HTML file that needs no other."""

from collections import Counter
from collections.abc import Mapping
from html import escape

from madgpu import __version__
from madgpu._reports import html
from madgpu._reproduction.section import DIFFERS, REPRODUCED, UNRESOLVED, Section
from madgpu._reproduction.workspace import SEED, Effort

TITLE = "Reproducing Akinshin (2022): bias-correction factors for the MAD"
MARKS = {REPRODUCED: ("same", "✓"), DIFFERS: ("differs", "≠"), UNRESOLVED: ("open", "?")}


def render(sections: list[Section], images: Mapping[str, bytes], effort: Effort) -> str:
    overview = []
    for k, section in enumerate(sections):
        counts = Counter(finding.verdict for finding in section.findings)
        link = f'<td><a href="#section{k}">{escape(section.title)}</a></td>'
        overview.append(link + "".join(f"<td>{counts[verdict]}</td>" for verdict in MARKS))
    body = f"""\
<p>Andrey Akinshin's <a href="https://arxiv.org/abs/2207.12005">Finite-sample bias-correction
factors for the median absolute deviation based on the Harrell-Davis quantile estimator and its
trimmed modification</a> proposed these estimators and designed the studies repeated here. The
author also published the code, without which the differences could not have been traced.</p>
<p>Made by madgpu {__version__} at {effort.name} precision, with seed {SEED}. Each verdict is
computed from this run's data. Table and figure numbers are the paper's.</p>
{html.table(["Section", *map(str.capitalize, MARKS)], overview)}
{"".join(_section(k, section, images) for k, section in enumerate(sections))}"""
    return html.page(TITLE, body)


def _section(number: int, section: Section, images: Mapping[str, bytes]) -> str:
    findings = (
        f'<td>{escape(each.claim)}</td><td class="{MARKS[each.verdict][0]}">'
        f"{MARKS[each.verdict][1]} {each.verdict}</td><td>{escape(each.evidence)}</td>"
        for each in section.findings
    )
    figures = (html.figure(images[plot.name], plot.caption) for plot in section.plots)
    tables = (html.data(each.name, each.caption, each.rows) for each in section.tables)
    return (
        f'<h2 id="section{number}">{escape(section.title)}</h2>\n<p>{escape(section.method)}</p>\n'
        + html.table(["Table or claim", "Verdict", "Evidence"], findings)
        + "".join([*figures, *tables])
    )
