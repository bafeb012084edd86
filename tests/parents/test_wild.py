"""Runs with wild values, which only a study begins."""

import pickle

import h5py
import numpy as np
import pytest

import madgpu
from madgpu._engines import _native
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.fused_cuda import FusedCuda
from madgpu._engines.kinds.wild import WildSampling
from madgpu._engines.plan import Block, in_order
from madgpu._estimators import HD, PAIRWISE, QN, SM
from madgpu._parents.reading import parse_parent
from madgpu._results.precision import Precision
from madgpu._results.state import Request
from madgpu._simulation.jobs import Job, Session
from madgpu._simulation.simulate import carry_out

from support.cupy_double import CuPy, Gpu
from support.helpers import agrees, sums_in


def wild(parent="norm", count=1, scale=10.0, shift=0.0):
    return WildSampling.of(parse_parent(parent), count, scale, shift)


def run(file, sampling, sizes, count, engine="fused", estimators=(SM, HD, QN)):
    precision = Precision("repetitions", count)
    request = Request(sizes, estimators, precision, engine=engine, sampling=sampling)
    session = Session.parse("cpu", None, None, None, 30, False)
    return carry_out(Job(file, request, np.inf), session)


@pytest.mark.parametrize("engine", ["fused", "array"])
@pytest.mark.parametrize(("n", "count"), [(2, 1), (5, 1), (7, 5), (40, 9)])
def test_the_factors_are_those_of_brute_force(engine, n, count):
    """The exponential's table starts at 0, but gamma(30)'s is measured from its median."""
    for parent, shape in ("expon", 1), ("gamma(30)", 30):
        x = np.random.default_rng(n).gamma(shape, size=(40_000, n))
        x[:, :count] = 3 * x[:, :count] - 50
        for row in run(None, wild(parent, count, 3, -50), (n,), 40_000, engine):
            raw = madgpu.scale(x, row.estimator, axis=1, factors=1)
            mean, se = raw.mean(), raw.std() / 200
            assert agrees(row.factor, row.se, 1 / mean, se / mean**2)
            assert not agrees(row.factor, row.se, 1.05 / mean, se / mean**2)


def test_a_function_gets_the_wild_values_at_random_places():
    sampling = wild("uniform", 2, 1, 100)
    is_wild = sampling.draw(np, np.random.default_rng(0).random((50_000, 7))) > 50
    _, counts = np.unique(is_wild, axis=0, return_counts=True)
    assert (is_wild.sum(axis=1) == 2).all() and len(counts) == 10
    assert np.abs(counts - 5000).max() < 4 * np.sqrt(5000)


@pytest.mark.parametrize(("n", "count"), [(2, 1), (9, 5), (70, 2)])
def test_every_device_gives_the_same_bits(n, count):
    plan = wild("cauchy", count, 7, 2).plan(n, in_order((HD, *PAIRWISE)), "fused")
    work, gpu = Block(plan, 2**63 + 1, 2**32 - 99, 300), FusedCuda(CuPy(Gpu()), 0)
    found = {FusedCpu(name).compute(work) for name in _native.instruction_sets()}
    assert found == {gpu.compute(work)}


def test_the_commands_take_its_checkpoint(file, tmp_path, invoke):
    results = run(file, wild(), (5, 10), 20_000)
    with h5py.File(file) as stored:
        assert stored.attrs["format_version"] == 6
    assert results.parent == "norm with 1 wild value (scale 10)"
    assert results == madgpu.load(file) == pickle.loads(pickle.dumps(results))
    for table in "factors", "intervals", "efficiency":
        text = invoke("export", file, "--table", table).stdout
        assert text == pickle.loads(pickle.dumps(results)).export(table=table) and "wild" in text
    for command in "status", "resume", "crosscheck":
        assert invoke(command, file).exit_code == 0

    assert invoke("run", file, "--repetitions", 30_000, "--device", "cpu").exit_code == 0
    run(tmp_path / "straight.h5", wild(), (5, 10), 30_000)
    assert sums_in(file) == sums_in(tmp_path / "straight.h5")


def test_whatever_needs_cutoffs_refuses_it_with_the_reason():
    results, x = run(None, wild(), (5,), 20_000), [1.0, 2, 4, 8, 16]
    assert madgpu.mad(x, factors=results) == 3 * results.estimate(5).factor
    for call in (
        lambda: results.export(table="cutoffs"),
        lambda: madgpu.cutoff(5, factors=results),
        lambda: madgpu.outliers(x, factors=results),
        lambda: madgpu.limits(x, factors=results, per="new"),
        lambda: madgpu.hampel(x, 99, factors=results),
    ):
        with pytest.raises(ValueError, match="wild values has no cutoffs"):
            call()


def test_a_size_without_a_tame_value_is_refused(file, invoke):
    run(file, wild(count=3), (5,), 100)
    refused = invoke("run", file, "--n", 3)
    assert refused.exit_code == 2 and "use sizes from 4 up" in refused.stderr


def test_its_parent_alone_is_another_parent(file, invoke):
    results = run(file, wild(), (5,), 100)
    assert "wild value (scale 10), not norm" in invoke("run", file, "--parent", "norm").stderr
    with pytest.raises(ValueError, match="not norm"):
        madgpu.mad([1, 2, 4, 8, 9], factors=results, parent="norm")
