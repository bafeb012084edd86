"""Simulations through the Python interface."""

import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import madgpu
from madgpu._checks.comparison import paper_se
from madgpu._engines.sums import Sums
from madgpu._simulation import runner
from madgpu._simulation.pool import LocalPool
from madgpu._storage import checkpoint
from madgpu._tables import paper

from support.helpers import REFERENCE, agrees, reference, sums_in


def simulate(*path, **options):
    return madgpu.simulate(*path, device="cpu", **options)


@pytest.mark.parametrize("engine", ["fused", "array"])
@pytest.mark.parametrize("n", REFERENCE)
def test_factors_agree_with_a_separate_implementation(n, engine):
    normals = 5 * 10**7 if engine == "fused" else 4 * 10**6
    for row in simulate(n=n, repetitions=normals // n, engine=engine):
        expected = reference(n, row.estimator)
        assert row.repetitions == normals // n
        assert agrees(row.factor, row.se, *expected)
        assert agrees(row.plain_factor, row.plain_se, *expected)
        assert not agrees(row.plain_factor, row.plain_se, expected[0] * 1.01)


def test_the_papers_factors_at_45_are_clearly_apart():
    for row in simulate(n=45, repetitions=2 * 10**7):
        printed = paper.factors(row.estimator)[45] - paper.ROUNDING
        assert agrees(row.plain_factor, row.plain_se, *reference(45, row.estimator))
        assert not agrees(row.plain_factor, row.plain_se, printed)


@pytest.mark.parametrize("engine", ["fused", "array"])
@pytest.mark.parametrize("precision", [{"repetitions": 123_457}, {"target_se": 1.5e-4}])
def test_sums_depend_on_the_settings_alone(tmp_path, monkeypatch, engine, precision):
    options = {"n": "2,5,30", "seed": 9, "engine": engine}
    simulate(tmp_path / "plain.h5", **options, **precision, threads=1)

    monkeypatch.setattr(runner, "FIRST_BLOCK_NORMALS", 9999)
    monkeypatch.setattr(LocalPool, "block_seconds", 0.002)
    simulate(tmp_path / "cut.h5", **options, **precision, threads=5)

    grown = tmp_path / "grown.h5"
    simulate(grown, **options | {"n": 5}, repetitions=777)
    simulate(grown, n=30, target_se=4e-4)
    simulate(grown, **options, **precision)
    assert sums_in(tmp_path / "plain.h5") == sums_in(tmp_path / "cut.h5") == sums_in(grown)


def test_tightening_a_target_in_small_steps_ends_where_a_direct_run_does(file):
    for target in np.linspace(3e-4, 2.8e-4, 12):
        assert simulate(file, n=11, target_se=target) == simulate(n=11, target_se=target)


def test_a_target_is_met_without_waste():
    results = simulate(n="3,11,200", target_se=5e-5)
    for n in results.sizes:
        assert 4.7e-5 < max(results.estimate(n, name).se for name in ("hd", "thd-sqrt")) <= 5e-5


def test_the_default_is_the_papers_precision_from_far_fewer_repetitions():
    for row in simulate(n="2..4,100,1000"):
        assert row.se <= paper_se(row)
        assert row.repetitions < paper.repetitions(row.n) / 200
    assert all(row.se <= paper_se(row) / 2 for row in simulate(n=1000, target_se="paper/2"))


@pytest.mark.parametrize("engine", ["fused", "array"])
def test_collinear_controls(engine):
    results = simulate(
        n="2..4", estimators="hd,thd-sqrt,thd:0.01", repetitions=50_000, engine=engine
    )
    for n, name in (2, "hd"), (4, "thd-sqrt"), (3, "thd:0.01"):  # each is the sample median
        assert results.estimate(n, name).factor == pytest.approx(madgpu.factor(n), abs=2e-9)
    assert results.estimate(3, "hd").factor == pytest.approx(reference(3, "hd")[0], abs=3e-7)
    assert all(row.se >= 2e-7 for row in results)


def test_controls_serve_a_custom_width_without_sm():
    [row] = simulate(n=100, estimators="thd:0.1", repetitions=200_000)  # THD-SQRT, at this size
    assert row.method == "controlled"
    assert row.se < row.plain_se / 12
    assert agrees(row.factor, row.se, *reference(100, "thd-sqrt"))


@pytest.mark.parametrize("count", [1, 2, 7, 99])
def test_very_few_repetitions_have_no_standard_error(count):
    for row in simulate(n="2,20", estimators="hd", repetitions=count):
        assert (row.method, row.factor) == ("plain", row.plain_factor)
        assert math.isnan(row.se)
        assert math.isnan(row.plain_se)


@pytest.mark.parametrize(
    ("n", "precision"),
    [
        (10, {"repetitions": 100}),
        (5, {"repetitions": 2000}),
        (100, {"repetitions": 2000}),
        (10, {"target_se": 3e-4}),
        (45, {"target_se": 2e-4}),
    ],
)
def test_intervals_cover_the_reference_95_times_in_100(n, precision):
    seeds = 400
    runs = [list(simulate(n=n, seed=seed, threads=1, **precision)) for seed in range(seeds)]
    se = math.sqrt(0.95 * 0.05 / seeds)
    for rows in zip(*runs, strict=True):
        truth = reference(n, rows[0].estimator)[0]
        scores = [[(row.plain_factor - truth) / row.plain_se for row in rows]]
        if rows[0].method != "exact":
            scores.append([(row.factor - truth) / row.se for row in rows])
        for z in np.abs(scores):
            assert agrees(np.mean(z < 1.96), se, 0.95)
            assert not agrees(np.mean(z / 0.7 < 1.96), se, 0.95)  # errors 30% too small


def test_sums_of_1e13_repetitions_are_stored_and_extended_exactly(file):
    simulate(file, n=2, repetitions=10**4)
    state = checkpoint.load(file)
    huge = Sums(tuple(value * 10**9 for value in state.sizes[2].sums.products))
    assert max(huge.products) > 2**80
    state.sizes[2] = replace(state.sizes[2], sums=huge)
    checkpoint.save(file, state)
    assert sums_in(file)[2] == huge
    row = simulate(file, repetitions=10**13 + 1000).estimate(2, "hd")
    assert row.repetitions == 10**13 + 1000
    assert row.plain_factor == pytest.approx(math.sqrt(math.pi), rel=0.03)


def test_a_precision_applies_to_the_sizes_named(file):
    simulate(file, n="4,5", repetitions=100, seed=3, estimators="hd")
    simulate(file, n=5, repetitions=300)
    results = simulate(file, n=6)
    assert [(row.n, row.repetitions) for row in results] == [(4, 100), (5, 300), (6, 300)]
    assert (results.seed, results.estimators) == (3, ("hd",))
    assert [row.repetitions for row in simulate(file, repetitions=200)] == [200, 300, 300]


@pytest.mark.parametrize("change", [{"seed": 1}, {"engine": "array"}, {"estimators": "hd"}])
def test_a_conflicting_setting_is_refused_by_name(file, change):
    simulate(file, n=4, repetitions=100)
    before = file.read_bytes()
    with pytest.raises(ValueError, match=f"`{next(iter(change))}`"):
        simulate(file, repetitions=200, **change)
    assert file.read_bytes() == before
    assert simulate(file, estimators="thd-sqrt,hd,sm") == madgpu.load(file)


def test_memory_is_small_and_does_not_grow():
    def peak_megabytes(n, repetitions):
        code = (
            "import madgpu, re;"
            f"madgpu.simulate(n={n}, repetitions={repetitions}, device='cpu', threads=2);"
            r"print(re.search(r'VmHWM:\s*(\d+)', open('/proc/self/status').read())[1])"
        )
        return int(subprocess.check_output([sys.executable, "-c", code])) / 1024

    assert peak_megabytes(10, 3e7) < peak_megabytes(10, 1e5) + 5
    assert peak_megabytes(100_000, 500) < 300
