"""A run's life on any system. test_wine.py runs these tests on Windows too."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import madgpu
from madgpu._engines.native import is_built
from madgpu._simulation import saver
from madgpu._systems import compiler_advice, extra_advice

from support.helpers import DATA, MADGPU, command, repetitions_in, wait_for

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")
ON_WINDOWS = sys.platform == "win32"
only_on_windows = pytest.mark.skipif(
    not ON_WINDOWS, reason="elsewhere an open file can be replaced"
)
ENGINE = "fused" if is_built() else "array"
ON_THE_CPU = "--engine", ENGINE, "--device", "cpu", "--threads", "1"
SHORT = {"n": 5, "repetitions": 1000, "engine": ENGINE, "device": "cpu"}
STOP = signal.SIGBREAK if ON_WINDOWS else signal.SIGTERM
# Wine's console cannot send Ctrl-Break, so the run raises that signal itself when a file says so.
STOPPABLE = f"""
import os, signal, threading, time
def watch():
    while not os.path.exists("stop"):
        time.sleep(0.02)
    os.rmdir("stop")
    signal.raise_signal({STOP:d})
threading.Thread(target=watch, daemon=True).start()
from madgpu.__main__ import main
main()
"""


def files_here():
    return [each.name for each in Path().iterdir()]


@pytest.fixture
def running(spawn, file):
    """A run with no end in sight, which has saved some work."""
    options = "--n", "5,6", "--repetitions", "1e12", "--checkpoint-every", "0.05s"
    process = spawn(sys.executable, "-c", STOPPABLE, "run", file, *options, *ON_THE_CPU)
    wait_for(lambda: repetitions_in(file) or process.poll() is not None)
    assert process.poll() is None, process.stderr.read()
    return process


def test_a_second_writer_a_stop_and_a_resume(running, file):
    assert "another madgpu is writing" in command("resume", file).stderr
    Path("stop").mkdir()
    assert "Stopped" in running.stderr.read()
    assert running.wait() == 128 + STOP
    assert files_here() == [file.name]
    saved = repetitions_in(file)
    assert command("resume", file, "--device", "cpu", "--max-time", "3s").returncode == 75
    assert repetitions_in(file) > saved


def test_a_killed_run_leaves_no_lock(running, file):
    running.kill()
    running.wait()
    assert madgpu.simulate(file, repetitions=1, device="cpu").finished
    assert files_here() == [file.name]


def test_readers_never_end_a_run(running, file):
    for _ in range(200):
        assert not madgpu.load(file).finished
    assert command("status", file).stdout.startswith("Unfinished")
    with file.open("rb"):
        while ON_WINDOWS and "another program has it open" not in (
            line := running.stderr.readline()
        ):
            assert line
        saved = repetitions_in(file)
    wait_for(lambda: repetitions_in(file) > saved)
    assert running.poll() is None


@only_on_windows
def test_a_reader_that_never_leaves_loses_no_work(file, monkeypatch):
    monkeypatch.setattr(saver, "LONGEST_LAST_SAVE", 0.5)
    madgpu.simulate(file, **SHORT)
    with file.open("rb"), pytest.raises(madgpu.MadgpuError, match="has it open") as error:
        madgpu.simulate(file, **SHORT | {"repetitions": 5000})
    Path(re.search("kept in (.*): resume", str(error.value))[1]).replace(file)
    assert repetitions_in(file) == 5000


@only_on_windows
def test_an_export_over_an_open_file_names_the_cause(invoke):
    Path("table.csv").write_text("old")
    with Path("table.csv").open() as spreadsheet:
        refused = invoke("factor", 5, "-o", "table.csv")
        assert "another program has it open: close it" in refused.stderr
        assert (refused.exit_code, spreadsheet.read(), files_here()) == (1, "old", ["table.csv"])
    assert invoke("factor", 5, "-o", "table.csv").exit_code == 0


@only_on_windows
def test_a_study_whose_table_is_open_says_how_to_get_its_report():
    file, table = Path("s.toml"), Path("out/tables/results.csv")
    file.write_text("n = 5\nrepetitions = 2e3\nestimators = 'sm'\nscenarios = ['norm']")
    table.parent.mkdir(parents=True)
    with table.open("w"), pytest.raises(madgpu.MadgpuError, match="run the same command again"):
        madgpu.study(file, "out", device="cpu")
    assert madgpu.study(file, "out", device="cpu").exists() and table.stat().st_size


@only_on_windows
def test_a_backslash_before_a_closing_quote_is_named(invoke):
    as_read = 'my dir" --digits 4'  # what Windows makes of -o "my dir\" --digits 4
    assert "leave out any backslash" in invoke("factor", 5, "-o", as_read).stderr


@pytest.mark.parametrize("slash", sorted({"/", os.sep}))
def test_a_path_that_ends_in_a_slash_is_no_file(invoke, slash):
    assert "is a folder" in invoke("factor", 5, "-o", f"new{slash}").stderr
    assert not files_here()


def test_an_advised_command_can_be_pasted_into_the_shell(invoke):
    path = Path("Tom & Ann's (σ)", "run;1.h5").absolute()
    path.parent.mkdir()
    results = madgpu.simulate(path, **SHORT)
    with pytest.raises(madgpu.MadgpuError) as error:
        results.estimate(7)
    line = re.search("`madgpu (.*?)`", str(error.value))[1]
    subprocess.run(f'"{sys.executable}" -m madgpu {line} --device cpu', shell=True, check=True)
    assert madgpu.load(path).sizes == (5, 7)


def test_so_can_the_advice_to_install_an_extra():
    line = re.search("`pip (.*)`", extra_advice("cuda12"))[1]
    echo = f'"{sys.executable}" -c "import sys; print(*sys.argv[1:])" {line}'
    assert subprocess.check_output(echo, shell=True).split() == [b"install", b".[cuda12]"]


def test_a_study_with_a_function_in_a_file():
    Path("mine.py").write_text(
        "import numpy\ndef spread(x, axis):\n    return numpy.ptp(x, axis)\n"
    )
    own = f"'{Path('mine.py').absolute()}:spread'"
    Path("s.toml").write_text(
        f"n = 5\nrepetitions = 2e4\nestimators.spread = {own}\nscenarios = ['t(5)']"
    )
    assert command("study", "s.toml", "out", "--device", "cpu").returncode == 0
    assert Path("out/tables/results.csv").read_text("utf-8").count("spread") == 1


def test_a_redirected_export_has_the_bytes_of_a_written_one(file):
    Path("Données 日本.py").write_text("from numpy import ptp\n")
    results = madgpu.simulate(file, **SHORT | {"engine": "array"}, estimators="Données 日本.py:ptp")
    results.export("csv", "table.csv")
    narrow = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    printed = subprocess.check_output([*MADGPU, "export", file], env=narrow)
    assert printed == Path("table.csv").read_bytes() and "日本" in printed.decode()


def test_exact_factors_in_several_processes():
    printed = command("factor", "4,5", "--estimators", "thd:0.45", "--format", "csv").stdout
    assert float(printed.split(",")[-1]) == pytest.approx(madgpu.factor(5, "thd:0.45"), abs=1e-12)


def test_what_needs_the_native_code_works_or_says_how_to_get_it():
    doctor, checked = madgpu.doctor(), madgpu.crosscheck(DATA / "unfinished_fused.h5")
    assert checked.passed and ("not replayed" not in str(checked)) == is_built()
    assert doctor.lines[0].startswith("ok") if is_built() else compiler_advice() in doctor.lines[0]
