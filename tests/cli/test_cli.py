"""The command line, and what other tools make of its exports."""

import csv
import io
import json
import os
import pty
import re
import runpy
import shutil
import subprocess

import pytest

import madgpu

from support.helpers import DATA, MADGPU, command

SMALL = ["--n", "3,45", "--repetitions", "3e4", "--device", "cpu"]


@pytest.fixture
def saved(file):
    madgpu.simulate(file, n="2..50", repetitions=2000, device="cpu", estimators="sm,hd,thd:0.3")
    madgpu.simulate(file, n=51, repetitions=5, device="cpu")  # its standard errors are absent
    return file


def test_a_run_prints_a_table_and_a_summary(invoke, file):
    done = invoke("run", file, *SMALL)
    head, three, _ = done.stdout.splitlines()
    assert head.split() == ["n", "repetitions", "sm", "(exact)", "hd", "thd-sqrt"]
    assert three.split()[:4] == ["3", "30,000", "2.204962609", "1.568252"]
    assert "standard errors of the known values" in done.stderr
    assert "the paper's" in done.stderr
    assert invoke("status", file).stdout.startswith("Finished: 2 of 2 sizes")


@pytest.mark.parametrize(
    "words",
    [
        ["--n", "1"],
        ["--n", "2..99999999999"],
        ["--estimators", "mean"],
        ["--estimators", "thd:0,3"],
        ["--repetitions", "0"],
        ["--repetitions", "10", "--target-se", "1e-3"],
        ["--seed", "-1"],
        ["--engine", "fast"],
        ["--device", "tpu"],
        ["--threads", "0"],
        ["--max-time", "soon"],
        ["--checkpoint-every", "0"],
        ["--scheduler", "somewhere"],
        ["--reps", "5"],
        ["--n"],
    ],
)
def test_bad_usage_is_one_line_and_touches_nothing(invoke, file, words):
    done = invoke("run", file, *words)
    assert (done.exit_code, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert not list(file.parent.iterdir())


@pytest.mark.parametrize(
    "name", ["", ".", "missing/f.h5", "new/", "x" * 300, "~nobody-here/f.h5", "/dev/null"]
)
def test_a_bad_path_is_one_line_and_touches_nothing(invoke, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    done = invoke("run", name, *SMALL)
    assert (done.exit_code, len(done.stderr.splitlines())) == (2, 1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["resume", "status", "export", "crosscheck"])
def test_a_missing_checkpoint(invoke, file, name):
    done = invoke(name, file)
    assert (done.exit_code, "there is no checkpoint" in done.stderr) == (2, True)
    assert not file.exists()


@pytest.mark.parametrize(
    "name", ["my run [1].h5", "résumé 数据.h5", "x" * 250, os.fsdecode(b"caf\xe9.h5")]
)
def test_paths_as_people_name_them(tmp_path, name):
    home = {**os.environ, "HOME": str(tmp_path)}
    assert command("run", f"~/{name}", *SMALL, env=home).returncode == 0
    assert "Nothing to do" in command("resume", f"~/{name}", env=home).stderr
    assert [each.name for each in tmp_path.iterdir()] == [name]


def test_a_function_whose_file_name_is_not_utf8_is_refused(invoke, file):
    own = file.with_name(os.fsdecode(b"caf\xe9.py"))
    own.write_text("from numpy import ptp")
    refused = invoke("run", file, "--n", 5, "--device", "cpu", "--estimators", f"{own}:ptp")
    assert refused.exit_code == 2 and "not UTF-8: rename" in refused.stderr and not file.exists()


def test_a_terminal_gets_a_bar(spawn, file):
    ours, theirs = pty.openpty()
    words = ["run", file, "--n", 10, "--repetitions", "1e12", "--max-time", 2, "--device", "cpu"]
    process = spawn(*MADGPU, *words, stderr=theirs, env={**os.environ, "TERM": "xterm"})
    shown = b""
    while b"Stopped" not in shown:
        shown += os.read(ours, 4096)
    assert process.wait() == 75
    assert "━" in shown.decode()
    assert "normals/s" in shown.decode()


def test_a_narrow_encoding_and_a_full_output(saved):
    assert command("status", saved, env={**os.environ, "PYTHONIOENCODING": "ascii"}).returncode == 0
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = subprocess.run(
            [*MADGPU, "export", saved], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)


def test_a_suggested_option_keeps_its_question_mark(invoke):
    assert "? See `" in invoke("resume", "f.h5", "--devise", "cpu").stderr


def test_help_and_version(invoke):
    assert invoke("--version").stdout == f"madgpu {madgpu.__version__}\n"
    for name in (
        "run",
        "resume",
        "status",
        "export",
        "crosscheck",
        "reproduce",
        "factor",
        "cutoff",
        "doctor",
    ):
        assert f"Examples:\n    madgpu {name}" in invoke(name, "--help").stdout


def test_factor(invoke):
    lines = invoke("factor", "10,", "1e9", "--estimators", "SM").stdout.split()
    assert lines == ["n", "sm", "10", "1.624518769", "1000000000", "1.482602220"]
    assert invoke("factor", 10, "--estimators", "thd:0.3").stdout.split()[-1] == "1.614647904"


def test_factor_exports_what_every_core_computed(tmp_path):
    words = ["factor", "2..9", "--estimators", "hd,thd:0.41"]
    rows = list(csv.DictReader(io.StringIO(command(*words, "--format", "csv").stdout)))
    assert (list(rows[0]), len(rows)) == (["estimator", "n", "factor"], 16)
    for row in rows:
        expected = madgpu.factor(int(row["n"]), row["estimator"])
        assert float(row["factor"]) == pytest.approx(expected, abs=1e-10)
    assert command(*words, "-o", tmp_path / "out.py").stdout == ""
    assert runpy.run_path(tmp_path / "out.py")["factors"][8]["estimator"] == "thd:0.41"


@pytest.mark.parametrize("words", [["--format", "xls"], ["-o", "missing/f.csv"], ["-o", "f.h5"]])
def test_factor_refuses_a_bad_output_before_the_work(invoke, monkeypatch, words):
    monkeypatch.setattr(
        "madgpu._cli.lookup.shipped_factors", lambda *_, **__: pytest.fail("it ran")
    )
    assert invoke("factor", "paper", "--estimators", "thd:0.2", *words).exit_code == 2


def test_factor_shows_progress_and_leaves_no_process_behind(spawn):
    process = spawn(*MADGPU, "factor", "100..3000", "--estimators", "thd:0.2")
    assert "factors" in process.stderr.readline()
    process.terminate()
    assert "Traceback" not in process.communicate(timeout=60)[1]  # the workers hold the pipe too
    assert process.returncode == 143


def test_csv_json_and_python_hold_every_digit(invoke, saved, tmp_path):
    expected = [row.factor for row in madgpu.load(saved)]
    rows = list(csv.DictReader(io.StringIO(invoke("export", saved).stdout)))
    assert ",".join(rows[0]).startswith("estimator,n,repetitions,factor,se,plain_factor,plain_se")
    assert ([float(row["factor"]) for row in rows], rows[-1]["se"]) == (expected, "")

    invoke("export", saved, "-o", tmp_path / "out.py")
    text = invoke("export", saved, "--format", "JSON").stdout
    as_json = json.loads(text, parse_constant=pytest.fail)["factors"]
    for rows in as_json, runpy.run_path(tmp_path / "out.py")["factors"]:
        assert ([row["factor"] for row in rows], rows[-1]["se"]) == (expected, None)
    assert invoke("export", saved, "--format", "markdown").stdout.count("\n| ") == len(expected) + 2


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_loads_its_export(invoke, saved, tmp_path):
    invoke("export", saved, "-o", tmp_path / "out.R")
    code = 'source("out.R"); stopifnot(anyNA(factors$se)); cat(sprintf("%.17g", factors$factor))'
    printed = subprocess.check_output(["Rscript", "-e", code], cwd=tmp_path, text=True)
    assert list(map(float, printed.split())) == pytest.approx(
        [r.factor for r in madgpu.load(saved)], rel=1e-15
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_typesets_its_export(invoke, saved, tmp_path):
    invoke("export", saved, "-o", tmp_path / "out.tex")
    (tmp_path / "main.tex").write_text(
        r"\documentclass{article}\begin{document}\input{out}\end{document}"
    )
    log = subprocess.check_output(
        ["pdflatex", "-halt-on-error", "main.tex"], cwd=tmp_path, text=True
    )
    assert "Overfull \\vbox" not in log  # no row falls off a page
    assert (tmp_path / "main.pdf").exists()


@pytest.mark.parametrize("format", ["csv", "json", "markdown", "latex", "r", "python"])
def test_an_unfinished_export_says_so(format):
    results = madgpu.simulate(n=5, repetitions=1e13, max_time=0.5, device="cpu")
    assert any(
        mark in results.export(format) for mark in ("unfinished", '"finished": false', ",False")
    )


def test_export_cannot_overwrite_a_checkpoint(invoke, saved):
    before, symbolic, hard = saved.read_bytes(), saved.with_name("a.csv"), saved.with_name("b.csv")
    symbolic.symlink_to(saved)
    hard.hardlink_to(saved)
    for target in saved, symbolic, hard, saved.parent / "x" / ".." / saved.name:
        assert invoke("export", saved, "-o", target).exit_code == 2
    assert saved.read_bytes() == before


def test_a_suffix_that_names_no_format_gets_a_warning(invoke, saved, tmp_path):
    for words in ["export", saved], ["factor", 5], ["cutoff", 5]:
        done = invoke(*words, "-o", tmp_path / "table.xlsx")
        assert done.stderr.startswith("Warning: ")
        assert "csv, json, markdown, latex, r, python" in done.stderr
        assert not invoke(*words, "-o", tmp_path / "table.xlsx", "--format", "csv").stderr
        assert not invoke(*words, "-o", tmp_path / "table.CSV").stderr
        assert (tmp_path / "table.xlsx").read_text() == (tmp_path / "table.CSV").read_text()
    with pytest.warns(madgpu.MadgpuWarning, match="names no format"):
        madgpu.load(saved).export(path=tmp_path / "table.parquet")


@pytest.mark.parametrize(
    ("options", "words", "keyword", "flag"),
    [
        ({"seed": 1}, ["--seed", 1], "`seed`", "--seed"),
        ({"distribution": True}, ["--distribution"], "distribution=True", "--distribution"),
        ({"threads": 1, "scheduler": "a:1"}, ["--threads=1", "--scheduler=a:1"], "`thr", "--thr"),
    ],
)
def test_errors_name_keywords_in_python_and_flags_here(invoke, file, options, words, keyword, flag):
    results = madgpu.simulate(file, n=3, repetitions=9, device="cpu")
    assert flag in invoke("run", file, *words).stderr
    with pytest.raises(ValueError, match=keyword):
        madgpu.simulate(file, **options)
    assert "add --table cutoffs" in invoke("export", file, "--rate", 0.1).stderr
    with pytest.raises(ValueError, match="add table='cutoffs'"):
        results.export(rate=0.1)


@pytest.mark.parametrize("stream", ["/dev/stdout", "/dev/fd/1", "/proc/self/fd/2", "link"])
def test_an_open_stream_is_written_on(tmp_path, stream):
    (log := tmp_path / "job.log").write_text("earlier\n")
    (tmp_path / "link").symlink_to("/dev/stdout")
    with log.open("a") as opened:
        line = [*MADGPU, "factor", "5", "-o", stream]
        subprocess.run(line, stdout=opened, stderr=opened, cwd=tmp_path, check=True)
        opened.write("later\n")
    assert re.fullmatch(r"earlier\nestimator,n,factor\n(.*,5,.*\n){3}later\n", log.read_text())


@pytest.mark.parametrize(
    ("words", "option", "values"),
    [
        (["run", "new.h5", "--repetitions", 500, "--device", "cpu"], "--n", ["5", "10"]),
        (["factor", 5], "--estimators", ["hd", "qn"]),
        (["cutoff", 5], "--rate", ["0.01", "0.05"]),
        (["export", DATA / "format3.h5", "--table", "cutoffs"], "--rate", ["0.01", "0.05"]),
        (["export", DATA / "format3.h5", "--table", "intervals"], "--confidence", ["0.8", "0.9"]),
    ],
)
def test_a_repeated_list_warns_with_the_form_that_works(
    invoke, in_an_empty_folder, words, option, values
):
    done = invoke(*words, option, values[0], option, values[1])
    alone = invoke(*words, option, values[1])
    assert done.stdout == alone.stdout and "Warning" not in alone.stderr
    together = invoke(*words, *re.search("only the last .* write (.*)\\.", done.stderr)[1].split())
    assert together.exit_code == 0 and len(together.stdout) > len(done.stdout)


@pytest.mark.parametrize("encoding", ["iso8859-2", "koi8-r", "ascii", "cp437"])
def test_a_terminal_may_lack_a_sign(file, encoding):
    options = {"env": {**os.environ, "PYTHONIOENCODING": encoding}, "errors": "replace"}
    done = command("run", file, "--n", 5, "--repetitions", 500, "--device", "cpu", **options)
    assert done.returncode == 0 and "\\x" not in done.stdout + done.stderr
    assert "+/-" in done.stdout or encoding in ("ascii", "cp437")
