"""Tables for a paper: fewer digits, a column for each estimator, and the table of efficiency."""

import csv
import io
import json
import math
import re
import shutil
import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import madgpu
from madgpu._estimators import parse_estimator
from madgpu._tables.tables import read_csv

from support.helpers import DATA, agrees, typeset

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
    assert found.efficiency_vs_sd.isna().all() and list(found)[-2:] == ["parent", "note"]
    assert found.note.str.contains("has no (?:finite variance|fourth moment)").all()
    assert found.bias.isna().eq(found.breakdown == 0).all()
    for column in "standardised_variance", "rmse":
        assert found[column].isna().eq(found[f"{column}_se"].isna()).all()
        assert found[column][found.breakdown < 2].isna().all()
        assert found[column][found.breakdown >= 2].notna().all()
    own = table(madgpu.load(DATA / "format4.h5").export(table="efficiency"))
    assert own.breakdown.isna().all() and (own.rmse > 0).all()
    assert own.note.str.contains("breakdown").all()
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


def test_the_error_of_a_variance_covers_or_its_cell_is_empty_with_a_reason():
    job = {"n": 10, "estimators": "sm,hd", "repetitions": 100_000, "device": "cpu"}
    for name in "efficiency", "intervals":
        found = table(madgpu.simulate(parent="t(3)", seed=3, **job).export(table=name))
        assert found.efficiency_vs_sd.isna().all() and found.efficiency_vs_sm.notna().all()
        assert found.note.str.contains("standard deviation has no fourth moment").all()

    for parent in "t(3)", "t(6)", "lognorm(0.8)":
        runs = (madgpu.simulate(parent=parent, seed=seed, **job) for seed in range(40))
        cells = pd.concat(table(each.export(table="efficiency")) for each in runs)
        for column in "standardised_variance", "efficiency_vs_sd", "rmse":
            for _, rows in cells.dropna(subset=column).groupby("estimator"):
                covers = (rows[column] - rows[column].mean()).abs() < 2 * rows[f"{column}_se"]
                assert agrees(min(covers.mean(), 0.95), math.sqrt(0.95 * 0.05 / 40), 0.95)


def test_a_short_run_gives_a_variance_once_it_is_long_enough():
    job = {"parent": "lognorm(1)", "n": 5, "estimators": "sm", "device": "cpu"}
    short, long = (
        table(madgpu.simulate(**job, repetitions=count).export(table="efficiency"))
        for count in (1000, 10**6)
    )
    assert "needs more repetitions" in short.note[0] and "note" not in long


def test_the_efficiency_table_says_why_a_function_has_no_bias():
    results = madgpu.simulate(parent="expon", n=5, estimators=np.ptp, repetitions=9999)
    assert table(results.export(table="efficiency")).bias.isna().all()
    for format, wide in product(("csv", "json", "markdown", "latex", "r", "python"), (False, True)):
        if (format, wide) != ("csv", True):  # the command prints that note apart
            text = results.export(format, table="efficiency", wide=wide, digits=3)
            assert "need its factor for normal data" in text


@pytest.mark.parametrize("format", ["csv", "json", "markdown", "latex", "r", "python"])
def test_every_format_marks_a_factor_for_the_median(invoke, format):
    words = "factor", "2..8", "--parent", "cauchy", "--format", format
    assert "median" in invoke(*words).stdout
    wide = invoke(*words, "--wide")
    assert "median right, and not the mean: sm at n = 2, 3, 4" in wide.stdout + wide.stderr


def test_the_factor_command_says_what_each_figure_is(invoke):
    shown = invoke("factor", "4,8", "--parent", "cauchy", "--estimators", "sm").stdout.splitlines()
    assert ["(median)" in line for line in shown] == [False, True, False]
    found = table(invoke("factor", "4,8", "--parent", "cauchy", "--format", "csv").stdout)
    assert list(found) == ["estimator", "n", "factor", "parent", "se", "method"]
    assert (found.se / found.factor).between(1e-4, 1e-3).all()
    found = table(invoke("factor", 9, "--estimators", "sm,qn", "--format", "csv").stdout)
    assert list(found.method) == ["exact", "simulated"] and 0 == found.se[0] < found.se[1] < 1e-4
    assert invoke("factor", 9, "--format", "csv").stdout.startswith("estimator,n,factor\n")


def test_a_simulated_cutoff_is_never_called_exact(invoke):
    def note(rate):
        words = "cutoff", 10, "--per", "sample", "--rate", rate, "--wide", "--format", "json"
        return json.loads(invoke(*words).stdout)["note"]

    assert "exact" not in note("0.6") and note("0.4").endswith("Those of sm are exact.")
    assert note("0.4,0.6").endswith("exact at a rate of 0.4.")


def test_a_tiny_factor_keeps_its_digits(invoke):
    Path("wide.py").write_text("from scipy import stats\nd = stats.Normal(sigma=45_000)")
    words = "factor", 10, "--parent", "wide.py:d", "--estimators", "sm"
    for more in [], ["--digits", 4], ["--digits", 4, "--wide", "--format", "csv"]:
        cell = re.split(r"[,\s]+", invoke(*words, *more).stdout.splitlines()[1].strip())[1]
        assert float(cell) == pytest.approx(madgpu.factor(10) / 45_000, rel=0.005)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_a_long_parent_is_named_in_the_note_of_a_printed_table():
    parent = stats.Mixture([stats.Normal(), stats.Normal(sigma=5)], weights=[0.9, 0.1])
    results = madgpu.simulate(parent=parent, n=5, repetitions=999)
    for wide in False, True:
        text = results.export("latex", digits=3, wide=wide)
        assert "Mixture" in text.rpartition("tabular")[2] and typeset(text)
        assert "Mixture" not in text.rpartition("tabular")[0]


def test_a_parents_name_is_never_a_formula():
    results = madgpu.simulate(parent=-stats.Normal(sigma=2), n=5, repetitions=999, estimators="sm")
    assert table(results.export()).parent[0] == f"'{results.parent}" and results.parent[0] == "-"
    assert json.loads(results.export("json"))["factors"][0]["parent"] == results.parent
