"""The report as one HTML file that needs no other."""

import base64
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from html import escape

from madgpu import __version__
from madgpu._reproduction.section import DIFFERS, REPRODUCED, UNRESOLVED, Section, Table
from madgpu._reproduction.workspace import SEED, Effort

MOST_ROWS = 1000  # a longer table is left to its CSV file
TITLE = "Reproducing Akinshin (2022): bias-correction factors for the MAD"
MARKS = {REPRODUCED: ("same", "✓"), DIFFERS: ("differs", "≠"), UNRESOLVED: ("open", "?")}
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: white }
h1 { line-height: 1.2 } h2 { margin-top: 3rem; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; width: 100%; font-size: 0.9rem }
th, td { padding: 0.3rem 0.6rem; border-bottom: 1px solid #e3e3e3; text-align: left;
         vertical-align: top }
th { background: #f3f3f3; position: sticky; top: 0 }
.data { max-height: 30rem; overflow: auto; white-space: nowrap; font-variant-numeric: tabular-nums }
.same, .differs, .open { font-weight: 600; width: 8.5rem }
.same { color: #005a8d } .differs { color: #a84400 } .open { color: #555 }
figure { margin: 2rem 0 } img { max-width: 100% } figcaption { color: #444; font-size: 0.9rem }
details { margin: 0.8rem 0 } summary { cursor: pointer }
"""


def render(sections: list[Section], images: Mapping[str, bytes], effort: Effort) -> str:
    overview = []
    for k, section in enumerate(sections):
        counts = Counter(finding.verdict for finding in section.findings)
        link = f'<td><a href="#section{k}">{escape(section.title)}</a></td>'
        overview.append(link + "".join(f"<td>{counts[verdict]}</td>" for verdict in MARKS))
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{TITLE}</title><style>{STYLE}</style></head><body>
<h1>{TITLE}</h1>
<p>Andrey Akinshin's <a href="https://arxiv.org/abs/2207.12005">Finite-sample bias-correction
factors for the median absolute deviation based on the Harrell-Davis quantile estimator and its
trimmed modification</a> proposed these estimators and designed the studies repeated here. The
author also published the code, without which the differences could not have been traced.</p>
<p>Made by madgpu {__version__} at {effort.name} precision, with seed {SEED}. Each verdict is
computed from this run's data. Table and figure numbers are the paper's.</p>
{_table(["Section", *map(str.capitalize, MARKS)], overview)}
{"".join(_section(k, section, images) for k, section in enumerate(sections))}
</body></html>
"""


def _section(number: int, section: Section, images: Mapping[str, bytes]) -> str:
    findings = (
        f'<td>{escape(each.claim)}</td><td class="{MARKS[each.verdict][0]}">'
        f"{MARKS[each.verdict][1]} {each.verdict}</td><td>{escape(each.evidence)}</td>"
        for each in section.findings
    )
    figures = (
        f'<figure><img alt="{escape(plot.caption)}" src="data:image/png;base64,'
        f'{base64.b64encode(images[plot.name]).decode()}">'
        f"<figcaption>{escape(plot.caption)}</figcaption></figure>\n"
        for plot in section.plots
    )
    return (
        f'<h2 id="section{number}">{escape(section.title)}</h2>\n<p>{escape(section.method)}</p>\n'
        + _table(["Table or claim", "Verdict", "Evidence"], findings)
        + "".join([*figures, *map(_data, section.tables)])
    )


def _data(table: Table) -> str:
    label = f"{escape(table.caption)} (tables/{table.name}.csv, {len(table.rows):,} rows)"
    if len(table.rows) > MOST_ROWS:
        return f"<p>{label}</p>\n"
    rows = ("".join(f"<td>{_cell(*item)}</td>" for item in row.items()) for row in table.rows)
    body = _table(table.rows[0], rows)
    return f'<details><summary>{label}</summary><div class="data">{body}</div></details>\n'


def _table(heads: Iterable[str], rows: Iterable[str]) -> str:
    head = "".join(f"<th>{escape(text)}</th>" for text in heads)
    return f"<table><tr>{head}</tr>\n" + "".join(f"<tr>{row}</tr>\n" for row in rows) + "</table>\n"


def _cell(column: str, value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else escape(str(value))
    if math.isnan(value):
        return ""
    if column.endswith("_z"):
        return f"{value:+.1f}"
    return f"{value:.2g}" if column.endswith("se") or column.startswith("error") else f"{value:.7g}"
