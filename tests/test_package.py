"""The package as a whole."""

import re
import subprocess
import sys
from importlib import metadata

import pytest

import madgpu

from support.helpers import ROOT


def test_one_version_everywhere():
    assert metadata.version("madgpu") == madgpu.__version__
    assert f"\nversion: {madgpu.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.filterwarnings("ignore:.*seem to be rounded")
def test_the_library_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pages = "library", "outliers", "estimators"
    text = "".join((ROOT / "docs" / f"{page}.md").read_text() for page in pages)
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    assert (tmp_path / "factors.csv").read_text() == madgpu.load("f.h5").export()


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
