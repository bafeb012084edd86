"""Installs that are built from the source, with Clang."""

import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

from support.helpers import ROOT
from support.same_bits import program_and_digest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("clang++"), reason="needs Clang"),
]


def python(code, installed, cwd, *options):
    """Run Python with only this install of madgpu, and without the editable one's import hook."""
    path = os.pathsep.join([str(installed), sysconfig.get_path("platlib")])
    line = [sys.executable, "-S", *options, "-c", code]
    environment = os.environ | {"PYTHONPATH": path}
    return subprocess.run(line, cwd=cwd, env=environment, capture_output=True, text=True)


def test_clang_gives_the_same_bits_and_a_checkout_says_that_it_hides_the_install(tmp_path):
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", tmp_path, ROOT]
    environment = os.environ | {"CXX": "clang++"}
    built = subprocess.run([*install, "--verbose"], env=environment, capture_output=True, text=True)
    assert built.returncode == 0 and "identification is Clang" in built.stderr, built.stderr
    program, expected = program_and_digest(tmp_path)
    by_clang, module = python(program, tmp_path, tmp_path).stdout.split()
    assert module.startswith(str(tmp_path))
    assert by_clang == expected

    code = "import madgpu; madgpu.mad([1, 2]); madgpu.simulate(n=2, repetitions=9, device='cpu')"
    hidden = python(code, tmp_path, ROOT).stderr
    assert hidden.count(f"hides the madgpu that is installed in {tmp_path}") == 2
    for remedied in python(code, tmp_path, ROOT, "-P"), python(code, tmp_path, tmp_path.parent):
        assert (remedied.returncode, remedied.stderr) == (0, "")
