"""A study's page, LaTeX and figures."""

import json
import shutil
from html import escape
from pathlib import Path

import pytest

import madgpu
from madgpu._results.tallies import Figure
from madgpu._study import grids, latex

from support.helpers import ROOT, typeset
from support.studies import results_in, studied, written

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")
LABELS = [
    "=1+1",
    "<script>x</script>",
    r"$\bad{ 5% & #_~^",
    "_σ = Ø é 日本",
    "[W" * 30,
    '"q"',
    "se",
]


def test_labels_stay_text_in_every_format():
    names = "sm", "hd", "qn", "sn", "shamos", "thd-sqrt", "thd:0.5"
    lines = [f'{json.dumps(label)} = "{name}"' for label, name in zip(LABELS, names, strict=True)]
    scenarios = [f'{json.dumps(label)} = "norm"' for label in LABELS]
    text = "\n".join(["n = 5\nrepetitions = 999\n[estimators]", *lines, "[scenarios]", *scenarios])
    page = madgpu.study(written(text), "out", device="cpu").read_text()
    assert all(escape(label) in page for label in LABELS) and "<script>" not in page
    assert results_in("out").index.unique("scenario").tolist() == ["'=1+1", *LABELS[1:]]
    assert {each.name for each in Path("out/figures").iterdir()} == {"efficiency.png", "iqr.png"}
    if shutil.which("pdflatex"):
        assert typeset(Path("out/tables/efficiency.tex").read_text())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_a_large_table_is_split_to_fit_its_pages():
    lines = [(f"Scenario {k} " * (1 + k % 4), [Figure(-12.3, 0.1)] * 16) for k in range(60)]
    text = latex.document(
        [f"Estimator {k}" for k in range(16)], [grids.Grid("A", "B", lines)], True
    )
    assert typeset(text) and text.count("$-$12.300") == 60 * 16


def test_the_manuals_corners_run_and_lead_with_the_worst_efficiencies():
    shutil.copytree(ROOT / "docs" / "studies", "docs")
    text = Path("docs/corners.toml").read_text()
    assert text in (ROOT / "docs" / "studies.md").read_text()
    shutil.copy("docs/mine.py", "corners.py")
    found = studied(text.replace("1e6", "2000").replace("mine.py", "corners.py"))
    worst = found.efficiency.groupby(["estimator", "n"]).min()
    first_table = Path("out/report.html").read_text().partition("</table>")[0]
    assert all(f">{each:.3f}<" in first_table for each in worst)
