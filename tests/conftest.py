import subprocess
from contextlib import suppress

import pytest
from click.testing import CliRunner

from madgpu._checks import doctor
from madgpu._cli.commands import cli
from madgpu._engines import cuda
from madgpu._library import compiled

with suppress(ImportError):  # the GPU suite does without it
    from hypothesis import settings

    quick = {"derandomize": True, "deadline": None, "max_examples": 60, "database": None}
    settings.register_profile("madgpu", **quick)
    settings.load_profile("madgpu")


@pytest.fixture
def file(tmp_path):
    return tmp_path / "factors.h5"


@pytest.fixture
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def invoke():
    """Runs the command line in this process."""
    return lambda *words: CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def spawn():
    """Starts processes, and ends those that are left when the test does."""
    started = []

    def start(*words, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True, **options}
        started.append(subprocess.Popen(list(map(str, words)), **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def install(monkeypatch):
    """Gives the product a CuPy double with these GPUs."""
    from support.cupy_double import CuPy

    def use(*gpus, **options):
        double = CuPy(*gpus, **options)
        monkeypatch.setattr(cuda, "import_cupy", lambda: double)
        monkeypatch.setattr(doctor, "_library", lambda *_: (None, "The double has no arrays."))
        return double

    return use


@pytest.fixture(params=compiled._module.builds() if compiled._module else [], scope="module")
def every_build(request):
    compiled._module.use_build(request.param)
    yield
    compiled._module.use_build(compiled._module.builds()[0])
