"""madgpu on Windows, under Wine. `make test-windows` sets that up."""

import os
import pty
import re
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

import madgpu

from support.helpers import DATA, ROOT, repetitions_in, sums_in
from support.same_bits import program_and_digest

pytestmark = [pytest.mark.wine, pytest.mark.usefixtures("in_an_empty_folder")]
HOME = ROOT / ".venv-windows"


def windows(install, *words):
    """Run Windows' Python with one of the installs, and return what it printed."""
    line = ["env", f"PYTHONPATH=Z:{HOME / install}", HOME / "python", "-P", *map(str, words)]
    done = subprocess.run(line, capture_output=True, text=True, errors="replace", timeout=1200)
    assert done.returncode == 0, done.stdout
    return done.stdout


# In this order, each of two workers begins with one of the two long tests.
@pytest.mark.parametrize("tests", ["library", "systems/test_life.py"])
@pytest.mark.parametrize("install", ["native", "plain"])
def test_the_tests_pass_there(install, tests):
    settings = "-q", "--tb=short", "-p", "no:cacheprovider", "-o", "pythonpath=scripts tests"
    left_out = ["test_on_the_spot"]  # long simulations, in which nothing depends on the system
    if install == "plain":
        # These test the native code, or take minutes without it.
        left_out += ["test_compiled", "parent", "columns_with_different_steps"]
    settings += "-k", f"not ({' or '.join(left_out)})"
    assert " passed" in windows(install, "-m", "pytest", *settings, f"Z:{ROOT / 'tests' / tests}")


def test_with_no_compiler_it_says_what_windows_needs():
    said = windows("plain", "-c", "import madgpu; print(madgpu.doctor())")
    assert "MinGW" in said and "Python's headers" not in said


@pytest.mark.parametrize("install", ["native", "clang"])
def test_every_instruction_set_gives_the_bits_of_linux(install, tmp_path):
    program, expected = program_and_digest(tmp_path, weighted="f4")
    bits, module = windows(install, "-c", program).split()
    assert bits == expected and install in module


@pytest.mark.parametrize("name", ["unfinished_fused", "tallied_fused", "parent_fused"])
def test_a_checkpoint_from_linux_is_replayed_extended_and_exported(name):
    for copy in "there.h5", "here.h5":
        shutil.copy(DATA / f"{name}.h5", copy)
    checked = windows("native", "-m", "madgpu", "crosscheck", "there.h5")
    assert re.search(r"(\d+) of \1 recorded blocks", checked) and "not replayed" not in checked
    windows("native", "-m", "madgpu", "run", "there.h5", "--n", 21, "--repetitions", 50_000)
    windows("native", "-m", "madgpu", "export", "there.h5", "--digits", 6, "-o", "there.csv")
    here = madgpu.simulate("here.h5", n=21, repetitions=50_000, device="cpu")
    assert sums_in("there.h5") == sums_in("here.h5")
    assert Path("there.csv").read_bytes() == here.export(digits=6).encode()


KILLED = """
import madgpu, os, subprocess, sys, time
options = "--n 5,50 --distribution --repetitions 1e12 --threads 1 --checkpoint-every 0.05s".split()
run = subprocess.Popen([sys.executable, "-m", "madgpu", "run", "killed.h5", *options])
while run.poll() is None and not (os.path.exists("killed.h5") and len(madgpu.load("killed.h5"))):
    time.sleep(0.05)
run.kill()
run.wait()
"""


def test_a_run_that_was_killed_there_finishes_here():
    windows("native", "-c", KILLED)
    done = repetitions_in("killed.h5")
    assert done > 0
    goal = {"repetitions": done + 1000, "device": "cpu"}  # in place of one that it could not reach
    assert madgpu.simulate("killed.h5", **goal).finished
    madgpu.simulate("straight.h5", n="5,50", distribution=True, **goal)
    assert sums_in("killed.h5") == sums_in("straight.h5")


def test_ctrl_c_in_a_console_saves_the_run(spawn):
    windows("native", "-c", "")  # which starts Wine's services, away from the console
    keyboard, console = pty.openpty()
    run = "-P -m madgpu run f.h5 --n 5 --repetitions 1e12 --checkpoint-every 1h"
    line = f"source {HOME}/environment; exec wine {HOME}/cpython/python.exe {run}"
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], console)
    process = spawn(
        "env", f"PYTHONPATH=Z:{HOME}/native", "setsid", "--ctty", "bash", "-c", line, **streams
    )
    os.close(console)
    shown = b""
    while b"normals/s" not in shown:
        shown += os.read(keyboard, 4096)
    os.write(keyboard, b"\x03")
    with suppress(OSError):  # at the end of the output
        while os.read(keyboard, 4096):
            pass
    assert process.wait() == 130 and repetitions_in("f.h5") > 0
