"""A user's own function, in a run and in the library."""

import csv
import io
import json
import math
import re
import shlex
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import madgpu
from madgpu._simulation.parsing import parse_estimators
from madgpu._theory.quadrature import mean_standard_deviation

from support.helpers import agrees, sums_in

SOURCE = """
from pathlib import Path
Path("ran").touch()

def Spread(x, axis):
    return {} * (x.max(axis=axis) - x.min(axis=axis))
"""
X = np.array([2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9])


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("Mine.py").write_text(SOURCE.format(1))


def simulate(*path, **options):
    return madgpu.simulate(*path, **{"n": 7, "repetitions": 20_000, "device": "cpu", **options})


def moving_range(x, axis):
    return np.abs(np.diff(x, axis=axis)).mean(axis=axis)


def test_known_factors():
    """d2 is the control charts' mean range. A moving range needs the order drawn."""
    results = simulate(
        n="2,5", repetitions=200_000, estimators=["numpy:ptp", "numpy:std", moving_range]
    )
    assert results.engine == "array"
    for n, d2 in (2, 2 / math.sqrt(math.pi)), (5, 2.325928947):
        exact = 1 / d2, math.sqrt(n / (n - 1)) / mean_standard_deviation(n), math.sqrt(math.pi) / 2
        for estimator, expected in zip((np.ptp, np.std, moving_range), exact, strict=True):
            row = results.estimate(n, estimator)
            assert agrees(row.factor, row.se, expected)
            assert not agrees(row.factor, row.se, expected * 1.01)


@pytest.mark.parametrize("size", [1e-9, 300])
def test_its_size_can_be_anything(size):
    def sized(x, axis):
        return size * np.ptp(x, axis)

    found, unit = (
        simulate(
            n=50, estimators=f, repetitions=None, target_se=max(6e-5 / k, 2e-7), distribution=True
        )
        for f, k in ((sized, size), (np.ptp, 1))
    )
    row = found.estimate(50, sized)
    assert agrees(row.factor * size, row.se * size, 1 / 4.498147)
    x = np.linspace(0, 1, 50)
    for call in madgpu.interval, partial(madgpu.limits, rate=0.05):
        assert call(x, sized, factors=found) == pytest.approx(
            call(x, np.ptp, factors=unit), rel=0.03
        )


def test_its_results_serve_throughout_the_library():
    results = simulate(n="2..7", repetitions=100_000, estimators=[moving_range], distribution=True)
    options = {"estimator": moving_range, "factors": results}
    gappy = np.stack([X, np.where(X == 2.2, np.nan, X)]) * 10 // 1
    expected = [moving_range(row[row == row], 0) * math.sqrt(math.pi) / 2 for row in gappy]
    assert_allclose(madgpu.scale(gappy, axis=1, nan_policy="omit", **options), expected, rtol=0.01)
    assert madgpu.scale(X, resolution=0.1, **options) == pytest.approx(
        madgpu.scale(X, **options), rel=0.01
    )
    reach = madgpu.cutoff(7, rate=0.05, **options) * madgpu.scale(X, **options)
    assert madgpu.limits(X, rate=0.05, **options) == pytest.approx([2.3 - reach, 2.3, 2.3 + reach])
    assert_array_equal(madgpu.hampel(X, 7, k=2, **options).values, np.where(X == 9, 2.3, X))
    fresh = np.random.default_rng(0).standard_normal((40_000, 7))
    flags = madgpu.outliers(fresh, rate=0.05, axis=1, **options).mean(axis=1)
    assert flags.mean() == pytest.approx(0.05, abs=4 * flags.std() / 200 + 0.001)
    low, high = madgpu.interval(fresh, axis=1, **options)
    assert agrees(np.mean((low < 1) & (high > 1)), math.sqrt(0.05 * 0.95 / 40_000), 0.95, 0.001)


def noisy(x, axis):
    return np.ptp(x, axis) + np.random.default_rng().random(len(x))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, axis: x.std(), "shape"),
        (lambda x, axis: x.std(axis=0), "shape"),
        (lambda x, axis: x.std(axis) + 0j, "complex"),
        (lambda x: x.std(), "TypeError"),
        (noisy, "noisy is random"),
        (lambda x, axis: np.where(x[:, 0] > 1, np.nan, x.std(axis)), "not finite"),
        (lambda x, axis: 0 * x.std(axis), "is 0"),
        (lambda x, axis: x.std(axis) + x.std(), "mixes the samples"),
        ("numpy:var", "numpy:var does not scale"),
        ("numpy.linalg:norm", "shifted"),
        ("numpy:pi", "not a function"),
        ("numpy:Std", "cannot load"),
        ("Mine.py:spread", "it has no 'spread'"),
        ("gone.py:f", "cannot load"),
        ([lambda x, axis: x.std(axis), lambda x, axis: np.ptp(x, axis)], "one name"),
    ],
)
def test_refusals_come_before_any_work(file, function, message):
    with pytest.raises(ValueError, match=message):
        simulate(file, estimators=function)
    assert not file.exists()


def test_a_failure_in_mid_run_saves_first(file):
    calls = []

    def failing(x, axis):
        if len(x) > 2000:
            calls.append(1)
        return x.std(axis) * (1 if len(calls) < 30 else calls[99])

    with pytest.raises(ValueError, match=r"failing failed .*IndexError"):
        simulate(file, estimators=failing, repetitions=10**7, threads=1)
    assert madgpu.load(file).estimate(7, madgpu.load(file).estimators[0]).repetitions > 0


def test_a_checkpoint_never_runs_anything(invoke, file, tmp_path):
    options = {"estimators": "qn, Mine.py:Spread", "distribution": True}
    simulate("direct.h5", repetitions=60_000, **options)
    simulate(file, repetitions=50_000, **options)
    simulate(file, repetitions=60_000, max_time=1e-9, **options)
    Path("ran").unlink()
    for words in ["status"], ["export"], ["export", "--table", "cutoffs"], ["crosscheck"]:
        assert invoke(words[0], file, *words[1:]).exit_code == 0
    assert madgpu.load(file).estimate(7, "Mine.py:Spread").factor == pytest.approx(0.37, abs=0.01)
    refused = invoke("resume", file)
    assert refused.exit_code == 2
    assert not Path("ran").exists()

    line, before = shlex.split(re.search("`madgpu (.*?)`", refused.stderr)[1]), file.read_bytes()
    Path("Mine.py").write_text(SOURCE.format(1.00001))
    assert "gives other values" in invoke(*line).stderr
    with pytest.raises(ValueError, match="gives other values"):
        madgpu.scale(X, "Mine.py:Spread", factors=madgpu.load(file))
    assert file.read_bytes() == before
    Path("Mine.py").write_text(SOURCE.format(1))
    assert invoke(*line).exit_code == 0
    assert sums_in(file) == sums_in("direct.h5")
    assert simulate(file, n=8, estimators=f"{tmp_path}/Mine.py:Spread,qn").finished


def test_advice_for_a_function_serves(invoke):
    with pytest.raises(ValueError, match="no shipped table") as error:
        madgpu.scale(X, np.ptp)
    assert invoke(*shlex.split(re.search("`madgpu (.*?)`", str(error.value))[1])).exit_code == 0
    results = madgpu.load("NEW.h5")
    assert madgpu.scale(X, np.ptp, factors=results) == pytest.approx(7.1 / 2.704357, rel=1e-3)

    def local(x, axis):
        return x.std(axis)

    with pytest.raises(ValueError, match="no shipped table") as error:
        madgpu.cutoff(5, local, rate=0.05)
    results = eval(re.search("`(.*?)`", str(error.value))[1])
    assert madgpu.cutoff(5, local, rate=0.05, factors=results) > 1


def test_its_name_stays_text(invoke, file):
    Path(source := "=A_b $x&y|z%.py").write_text(SOURCE.format(1))
    assert (
        invoke(
            "run", file, "--n", 3, "--repetitions", 200, f"--estimators={source}:Spread"
        ).exit_code
        == 0
    )
    results, name = madgpu.load(file), f"./{source}:Spread"
    assert next(csv.DictReader(io.StringIO(results.export())))["estimator"] == name
    assert json.loads(results.export("json"))["factors"][0]["estimator"] == name
    assert r"| ./=A\_b \$x\&y\|z%.py:Spread |" in results.export("markdown")
    assert r"./=A\_b \$x\&y\textbar{}z\%.py:Spread &" in results.export("latex")


@pytest.mark.parametrize("text", ["qn Mine.py:Spread hd", "QN;Mine.py:Spread, HD"])
def test_lists_keep_a_functions_case(text):
    assert [each.name for each in parse_estimators(text)] == ["qn", "Mine.py:Spread", "hd"]
