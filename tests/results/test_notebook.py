"""What a notebook shows."""

from dataclasses import replace
from xml.etree import ElementTree

import madgpu

from support.helpers import DATA


def shown(thing):
    table = ElementTree.fromstring(thing._repr_html_())
    return table.findtext("caption"), [[cell.text for cell in row] for row in table.iter("tr")]


def test_results_show_what_status_prints(invoke):
    caption, rows = shown(madgpu.load(DATA / "unfinished_fused.h5"))
    printed = invoke("status", DATA / "unfinished_fused.h5").stdout.splitlines()
    assert caption.startswith(printed[0]) and len(rows) > 2
    assert [" ".join(row) for row in rows] == [
        " ".join(line.split()) for line in printed[-len(rows) :]
    ]


def test_a_long_table_is_cut_and_names_stay_text():
    results = madgpu.simulate(n="2..300", repetitions=20, estimators="sm", device="cpu")
    odd = tuple(replace(row, estimator="<b>&.py:f") for row in results)
    _, rows = shown(replace(results, _rows=odd))
    assert rows[0][2].startswith("<b>&.py:f") and rows[-1][0] == "300" and len(rows) == 202


def test_a_report_has_a_row_for_each_check():
    report = madgpu.Report(False, ("ok     a < b", "FAILED note this", "Time: 3 s"))
    assert shown(report) == (
        "A check failed.",
        [[], ["ok", "a < b"], ["FAILED", "note this"], ["Time: 3 s"]],
    )
