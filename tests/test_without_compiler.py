"""An install on a machine that has no C++ compiler, and one that is not Unix."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import madgpu

from support.helpers import DATA, ROOT
from support.studies import SMALL, written


def without(modules, code):
    blocked = f"import sys; sys.modules.update(dict.fromkeys({modules!r}))\n{code}"
    return subprocess.run([sys.executable, "-c", blocked], capture_output=True, text=True)


def uncompiled(*words):
    code = f"sys.argv[1:] = {list(map(str, words))!r}; from madgpu.__main__ import main; main()"
    return without(["madgpu._engines._native"], code)


def test_what_works_and_what_names_the_remedy(file):
    for done in uncompiled("doctor"), uncompiled("run", file, "--n", 5):
        assert done.returncode == 1
        assert "without a C++ compiler: install g++" in done.stdout + done.stderr
        assert "Traceback" not in done.stderr
    assert not file.exists()
    array = ["--engine", "array", "--device", "cpu"]
    assert uncompiled("run", file, "--n", 5, "--repetitions", 5000, *array).returncode == 0
    checked = uncompiled("crosscheck", DATA / "unfinished_fused.h5").stdout
    assert "not replayed: the fused engine is missing" in checked
    assert "15 of 15 simulated factors agree" in checked


@pytest.mark.usefixtures("in_an_empty_folder")
def test_a_study_keeps_its_work_between_installs():
    file = written(SMALL)
    madgpu.study(file, "fused", device="cpu")
    before = (table := Path("fused/tables/results.csv")).read_text()
    assert uncompiled("study", file, "fused", "--max-time", "1s").returncode == 0
    assert table.read_text() == before

    assert uncompiled("study", file, "array", "--device", "cpu").returncode == 0
    made = sorted(Path("array/checkpoints").iterdir())
    madgpu.study(file, "array", device="cpu")
    assert sorted(Path("array/checkpoints").iterdir()) == made

    more = uncompiled("study", written(SMALL.replace("5000", "6000")), "fused")
    assert more.returncode == 1 and "without a C++ compiler" in more.stderr
    assert table.read_text() == before


def test_the_library_needs_nothing_compiled_or_unix_only():
    modules = [
        "madgpu._engines._native",
        "madgpu._library._compiled",
        "fcntl",
        "pwd",
        "grp",
        "resource",
        "termios",
        "h5py",
    ]
    code = """
import madgpu
print(madgpu.mad([1, 2, 4], factors=1), madgpu.quantile([1, 3], 0.5))
print(madgpu.factor(5, "thd:0.3") > 1 and madgpu.rolling([1, 2, 4], 3, factors=1)[1][1] == 1)
print(round(madgpu.factor(3, parent="expon"), 1), madgpu.cutoff(5, per="new") > madgpu.cutoff(5))
from madgpu.__main__ import main; sys.argv[1:] = ["factor", "2"]; main()
"""
    done = without(modules, code)
    assert done.stdout.split()[:6] == ["1.0", "2.0", "True", "3.0", "True", "n"], done.stderr


@pytest.mark.skipif(not (shutil.which("cmake") and shutil.which("make")), reason="needs CMake")
@pytest.mark.parametrize(
    ("system", "compiler", "goes_on"),
    [
        ("Linux", None, True),
        ("Linux", "exit 1", False),
        ("Darwin", "echo No developer tools were found; exit 1", True),
        ("Windows", 'exec /usr/bin/g++ -U__GNUC__ "$@"', True),  # as MSVC, and Clang in its manner
    ],
)
def test_which_compilers_let_the_build_go_on_without_them(tmp_path, system, compiler, goes_on):
    (tmp_path / "make").symlink_to(shutil.which("make"))
    if compiler:
        (tmp_path / "c++").write_text(f"#!/bin/sh\n{compiler}")
        (tmp_path / "c++").chmod(0o755)
    done = subprocess.run(
        [shutil.which("cmake"), "-S", ROOT, "-B", tmp_path / "b", f"-DCMAKE_SYSTEM_NAME={system}"],
        env={**os.environ, "PATH": str(tmp_path), "CXX": "g++"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode == 0, "no fused engine" in done.stderr) == (goes_on, goes_on)
