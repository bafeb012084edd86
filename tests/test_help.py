"""What `help()`, an editor and a type checker show of the public names."""

import doctest
import inspect
import re
import subprocess
import sys

import pytest

import madgpu

from support.helpers import ROOT

FUNCTIONS = {
    name: item for name in madgpu.__all__ if inspect.isfunction(item := getattr(madgpu, name))
} | {name: getattr(madgpu.Results, name) for name in ("estimate", "export")}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_explained_in_order(name):
    text, signature = inspect.getdoc(FUNCTIONS[name]), inspect.signature(FUNCTIONS[name])
    explained = re.findall(r"(?m)^(\w+) : ", text.partition("Returns\n-------")[0])
    assert explained == [each for each in signature.parameters if each != "self"]
    assert "numpy" not in str(signature)


@pytest.mark.parametrize(
    "name",
    [pytest.param(each, marks=[pytest.mark.slow] * (each == "reproduce")) for each in FUNCTIONS],
)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(FUNCTIONS[name].__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert not failed and attempted > 1


PROGRAM = """
import madgpu
x = [1.0, 2.0, 4.0]
sigma: float = madgpu.mad(x)
low: float = madgpu.interval(x).low
results = madgpu.load("f.h5")
reveal_type((madgpu.mad(x, axis=0), madgpu.scale(x, factors=results), madgpu.quantile(x, [0.5])))
reveal_type((madgpu.interval(x, axis=0), madgpu.limits(x), madgpu.outliers(x)))
reveal_type((madgpu.rolling(x, (2, 0)), madgpu.hampel(x, "4h"), madgpu.factor([5])))
madgpu.outliers(x, nan_policy="drop")
"""


@pytest.mark.slow
def test_a_users_type_checker_sees_no_any_and_knows_the_choices():
    words = [
        sys.executable,
        "-m",
        "mypy",
        "-c",
        PROGRAM,
        "--config-file=",
        "--follow-imports=silent",
    ]
    shown = subprocess.run(words, cwd=ROOT, capture_output=True, text=True).stdout
    assert shown.count("Revealed type") == 3 and "Any" not in shown, shown
    [error] = re.findall("error: .*", shown)
    assert "Literal['propagate', 'omit', 'raise']" in error
