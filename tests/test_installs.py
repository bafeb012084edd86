"""Installs that are built from the source, with Clang."""

import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

from support.helpers import ROOT

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("clang++"), reason="needs Clang"),
]
BITS = """
import hashlib, madgpu, numpy as np
from madgpu._engines import _native, fused_cpu, plan
from madgpu._estimators import PAIRWISE, STANDARD
from madgpu._library import _compiled
from madgpu._parents.reading import parse_parent
JOBS = [(STANDARD, "fused"), (STANDARD + PAIRWISE, "fused", True)]
JOBS += [(STANDARD + PAIRWISE, "fused", True, parse_parent(each)) for each in ("cauchy", "expon")]
found = []
for name in _native.instruction_sets():
    for n in 2, 7, 33, 100, 3000:
        for job in JOBS:
            work = plan.Block(plan.make_plan(n, *job), 5, 9, 10**5 // n)
            sums = fused_cpu.FusedCpu(name).compute(work)
            found += [sums.products, sums.digest]
x = np.random.default_rng(0).standard_t(3, 6000)
for build in _compiled.builds():
    _compiled.use_build(build)
    found += madgpu.mad(x.reshape(-1, 30), 'hd', axis=1).tolist()
    for name in "sm", "qn", "sn", "shamos":
        for n in 5, 30, 200:
            found += madgpu.scale(x.reshape(-1, n), name, axis=1).tolist()
            found += madgpu.rolling(x.round(1), n, name, resolution=0.1).scale.tolist()
            found += madgpu.rolling(x, n, name).scale.tolist()
print(hashlib.sha256(repr(found).encode()).hexdigest(), _native.__file__)
"""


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
    by_clang, module = python(BITS, tmp_path, tmp_path).stdout.split()
    assert module.startswith(str(tmp_path))
    assert by_clang == subprocess.check_output([sys.executable, "-c", BITS], text=True).split()[0]

    code = "import madgpu; madgpu.mad([1, 2]); madgpu.simulate(n=2, repetitions=9, device='cpu')"
    hidden = python(code, tmp_path, ROOT).stderr
    assert hidden.count(f"hides the madgpu that is installed in {tmp_path}") == 2
    for remedied in python(code, tmp_path, ROOT, "-P"), python(code, tmp_path, tmp_path.parent):
        assert (remedied.returncode, remedied.stderr) == (0, "")
