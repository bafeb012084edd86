"""The package as a whole."""

import inspect
import pickle
import re
import subprocess
import sys
from importlib import metadata
from itertools import product

import numpy as np
import pytest
from scipy import special

import madgpu

from support.helpers import ROOT


def test_one_version_everywhere():
    assert metadata.version("madgpu") == madgpu.__version__
    assert f"\nversion: {madgpu.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.filterwarnings("ignore:.*seem to be rounded")
def test_the_library_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pages = "library", "outliers", "estimators", "parents", "stacks", "widths"
    text = "".join((ROOT / "docs" / f"{page}.md").read_text() for page in pages)
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    assert (tmp_path / "factors.csv").read_text() == madgpu.load("f.h5").export()


def test_the_readme_installs_cupy_apart_from_that_of_the_tests():
    before_installing = (ROOT / "README.md").read_text().partition("[cuda12]")[0]
    active = re.findall(r"^\. (\S+)/bin/activate", before_installing, re.MULTILINE)[-1]
    assert active != ".venv"
    assert f"python3 -m venv {active} " in before_installing


def test_importing_is_light():
    code = (
        "import sys, madgpu, madgpu._cli.commands; madgpu.mad, madgpu.simulate;"
        "print({'cupy', 'matplotlib', 'distributed', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    assert all(callable(getattr(madgpu, name)) for name in madgpu.__all__)


def test_every_warning_is_a_madgpu_warning():
    assert issubclass(madgpu.MadgpuWarning, UserWarning)
    sources = (ROOT / "madgpu").rglob("*.py")
    assert [each.name for each in sources if "warnings.warn(" in each.read_text()] == ["_errors.py"]


X = np.random.default_rng(0).standard_normal((4, 9))


@pytest.mark.parametrize("axis", [2, (0, -3)])
def test_a_bad_axis_is_numpys_error_and_madgpus(axis):
    with pytest.raises(np.exceptions.AxisError, match="out of bounds") as error:
        madgpu.mad(X, axis=axis)
    for each in error.value, pickle.loads(pickle.dumps(error.value)):
        assert isinstance(each, madgpu.MadgpuError) and each.ndim == 2


@pytest.mark.filterwarnings("ignore::madgpu.MadgpuWarning")
def test_every_error_about_an_argument_is_a_madgpu_error(in_an_empty_folder):
    results = madgpu.simulate(n=9, repetitions=99, device="cpu")
    required = {"x": X, "p": 0.5, "window": 3, "n": 9, "path": "none.h5", "self": results}
    names = "mad scale quantile interval limits outliers hampel rolling factor cutoff load"
    functions = [getattr(madgpu, name) for name in names.split()]
    refusals = 0
    for function in *functions, madgpu.Results.export, madgpu.Results.estimate:
        parameters = inspect.signature(function).parameters
        given = {k: required[k] for k, each in parameters.items() if each.default is each.empty}
        for name, junk in product(
            parameters.keys() - {"self"}, [object(), "x", 5, -1.5, (0, 0), b"a"]
        ):
            try:
                function(**given | {name: junk})
            except madgpu.MadgpuError:
                refusals += 1
    assert refusals > 400


def test_a_first_mad_does_not_wait_for_scipy():
    code = (
        "import sys, madgpu; madgpu.mad([[1, 2, 4]], axis=1); print('scipy.special' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_the_limits_are_those_of_their_formulas():
    expected = (
        1 / special.ndtri(0.75),
        1 / (2 * special.erfinv(0.25)),
        1 / (2 * special.erfinv(0.5)),
    )
    found = [madgpu.factor(10, name, factors="asymptotic") for name in ("sm", "qn", "shamos")]
    assert found == pytest.approx(expected, rel=3e-16)
