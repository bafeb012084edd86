"""Tables for a paper: fewer digits, a column for each estimator, and the table of efficiency."""

import csv
import io
import json
import math
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import madgpu
from madgpu._estimators import parse_estimator
from madgpu._tables.tables import read_csv

from support.helpers import DATA, agrees

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")
NAMES = ["sm", "hd", "thd-sqrt", "thd:0.3", "qn", "sn", "shamos"]


def table(text):
    return pd.read_csv(io.StringIO(text))


@pytest.fixture(scope="module")
def heavy():
    job = {"n": "2..45", "estimators": NAMES, "repetitions": 40_000, "device": "cpu"}
    return madgpu.simulate(parent="t(2)", **job)


def test_digits_round_figures_and_never_a_level_or_an_error_to_zero(heavy):
    options = {"table": "cutoffs", "rate": 0.0027, "per": "value"}
    full, short = table(heavy.export(**options)), heavy.export(**options, digits=2)
    assert re.fullmatch(r"sm,3,40000,value,0.0027,low,\d+\.\d\d,\d+\.\d\d,t\(2\)", short.split()[1])
    assert np.allclose(table(short).cutoff, full.cutoff, rtol=0, atol=0.005)
    assert (table(short).se - full.se).between(0, 0.01).all()
    rows = json.loads(heavy.export("json", digits="0"))["factors"]
    assert {row["factor"] for row in rows} <= {0, 1, 2} and {row["se"] for row in rows} == {1}
    for digits in -1, 2.5, "all":
        with pytest.raises(ValueError, match="digits must be a whole number"):
            heavy.export(digits=digits)


def test_a_wide_table_has_the_same_figures_and_a_note(heavy):
    wide, long = table(heavy.export(wide=True)), table(heavy.export())
    assert list(wide) == ["n", *NAMES, "parent"]
    assert wide.set_index("n")[NAMES].equals(
        long.pivot(index="n", columns="estimator").factor[NAMES]
    )
    note = json.loads(heavy.export("json", wide=True))["note"]
    assert f"{long[long.estimator == 'qn'].se.max():.2g} for qn" in note
    assert "median right, and not the mean: sm at n = 2; hd at n = 2, 3," in note
    for format in "markdown", "latex", "r", "python":
        assert "The largest standard errors are" in heavy.export(format, wide=True)

    ends = table(heavy.export(table="intervals", confidence=[0.8, 0.9], wide=True))
    assert list(ends)[:4] == ["confidence", "figure", "n", "sm"] and len(ends) == 2 * 4 * 44
    long = table(heavy.export(table="intervals", confidence=0.9))
    assert (
        ends.query("confidence == 0.9 and figure == 'high'").qn.tolist()
        == long.query("estimator == 'qn'").high.tolist()
    )


def test_the_commands(invoke):
    done = invoke("export", DATA / "format1.h5", "--wide", "--digits", 4)
    assert done.stdout.split()[:2] == ["n,sm,hd,thd-sqrt,thd:0.3", "2,1.7725,1.7725,1.7725,1.7725"]
    assert "0 for sm, which is exact" in done.stderr and "unfinished" in done.stderr
    assert invoke("factor", 45, "--digits", 4).stdout.split()[-3:] == ["1.5086", "1.5025", "1.5080"]
    shown = invoke("cutoff", "7,8", "--wide", "--digits", 1, "--format", "md").stdout
    assert "Here per = value, rate = 0.0027." in shown and "| 7 | 8.2 |" in shown


def typeset(text):
    """Return what LaTeX printed. Nothing may stick out of a page."""
    Path("table.tex").write_text(text)
    Path("main.tex").write_text(
        r"\documentclass{article}\begin{document}\input{table}\end{document}"
    )
    log = subprocess.check_output(["pdflatex", "-halt-on-error", "main.tex"], text=True)
    return "Overfull" not in log


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_fits_its_pages(invoke, heavy):
    papers = invoke("factor", "paper", "--wide", "--digits", 4, "--format", "latex").stdout
    assert "45 & 1.5086 & 1.5025 & 1.5080" in papers and papers.count(" & 1.") == 3 * 139 - 3
    assert typeset(papers)
    for name in "factors", "intervals", "cutoffs", "efficiency":
        for wide in False, True:
            assert typeset(heavy.export("latex", table=name, digits=4, wide=wide)), (name, wide)
    assert not typeset(heavy.export("latex"))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_a_name_stays_text_as_the_head_of_a_column():
    Path(source := "=A_b $x&y|z%`.py").write_text("def f(x, axis): return x.std(axis)")
    results = madgpu.simulate(n=3, estimators=["thd:0.3", f"{source}:f"], repetitions=999)
    names = ["n", "thd:0.3", f"./{source}:f"]
    assert next(csv.reader(io.StringIO(results.export(wide=True)))) == names
    results.export(path="wide.R", wide=True, digits=3)
    code = "source('wide.R'); writeLines(names(factors))"
    assert subprocess.check_output(["Rscript", "-e", code], text=True).splitlines() == names
    exec(results.export("python", wide=True, digits=3), found := {})
    assert list(found["factors"][0]) == names
    assert results.export("markdown", wide=True).count(r"./=A\_b \$x\&y\|z%\`.py:f") == 2


def test_the_efficiencies_are_those_of_the_papers_simulation_2():
    printed, count = read_csv("paper_efficiency.csv")[1:], 100_000
    results = madgpu.simulate(
        n=[int(row["n"]) for row in printed], repetitions=count, distribution=True
    )
    found = table(results.export(table="efficiency")).set_index(["estimator", "n"])
    z = []
    for row in printed:
        for name in "hd", "thd-sqrt":
            own = found.loc[name, int(row["n"])]
            se = math.hypot(own.efficiency_vs_sm_se * math.sqrt(1 + count / 10_000), 5e-4)
            z.append([(k * own.efficiency_vs_sm - float(row[name])) / se for k in (1, 1.03)])
    right, wrong = np.abs(z).max(axis=0)
    assert right < 4 < wrong
    assert (found.bias.abs() < 4 * found.bias_se).all()
    assert agrees(*found.loc["sm", 1000].iloc[1:3], 0.5 / parse_estimator("sm").efficiency)


def test_the_efficiency_table_agrees_with_brute_force_under_contamination():
    parent = stats.Mixture([stats.Normal(), stats.Normal(sigma=5)], weights=[0.9, 0.1])
    results = madgpu.simulate(parent=parent, n="3,20", estimators=NAMES, repetitions=200_000)
    rng, gaps = np.random.default_rng(0), []

    def relative_variance(scales):
        return scales.var(axis=1) / scales.mean(axis=1) ** 2

    for row in table(results.export(table="efficiency")).itertuples():
        x = rng.standard_normal((40, 4000, row.n)) * np.where(
            rng.random((40, 4000, row.n)) < 0.1, 5, 1
        )
        own, sm = (madgpu.scale(x, name, axis=2) for name in (row.estimator, "sm"))
        studies = {
            "standardised_variance": row.n * relative_variance(own),
            "efficiency_vs_sd": relative_variance(x.std(axis=2)) / relative_variance(own),
            "efficiency_vs_sm": relative_variance(sm) / relative_variance(own),
            "bias": own.mean(axis=1) - 1,
            "rmse": np.sqrt(((own - 1) ** 2).mean(axis=1)),
        }
        for column, values in studies.items():
            found, se = getattr(row, column), getattr(row, f"{column}_se")
            if values.std() > 1e-9:
                their_se = values.std() / math.sqrt(40)
                assert agrees(found, se, values.mean(), their_se), (row, column)
                assert not agrees(1.15 * found, se, values.mean(), their_se)
                gaps.append(se / their_se * math.sqrt(200_000 / 160_000))
    assert min(gaps) > 0.5 and max(gaps) < 2


def test_what_does_not_exist_is_left_empty(heavy):
    found = table(heavy.export(table="efficiency"))
    figures = found.drop(columns=["estimator", "n", "repetitions", "breakdown", "parent"])
    assert figures.efficiency_vs_sd.isna().all()
    others = figures.drop(columns=["efficiency_vs_sd", "efficiency_vs_sd_se"])
    assert others.isna().eq(found.breakdown == 0, axis=0).all(axis=None)
    own = table(madgpu.load(DATA / "format4.h5").export(table="efficiency"))
    assert own.breakdown.isna().all() and (own.rmse > 0).all()
    with pytest.raises(ValueError, match=r"no tallies: run .*--distribution.* --table efficiency"):
        madgpu.load(DATA / "format1.h5").export(table="efficiency")


@pytest.mark.parametrize("name", NAMES)
def test_the_breakdown_is_the_most_wild_values_that_an_estimate_survives(name):
    for n in range(2, 40):
        count, x = parse_estimator(name).breakdown(n), np.arange(1.0, n + 1)
        survived, lost = (
            madgpu.scale(np.where(x <= k, 1e99 * x, x), name) for k in (count, count + 1)
        )
        assert survived < 100 < 1e9 < lost
