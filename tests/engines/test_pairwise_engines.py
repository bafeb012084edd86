"""Qn, Sn and Shamos in a simulation."""

import hashlib
from dataclasses import replace

import h5py
import numpy as np
import pytest
import reference

import madgpu
from madgpu._engines import _native, array
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.fused_cuda import FusedCuda
from madgpu._engines.plan import make_plan
from madgpu._engines.sums import FRACTION_BITS, matrix
from madgpu._engines.variants import OPTIONS, Variant
from madgpu._estimators import _BY_NAME, HD, PAIRWISE, QN, SHAMOS, SM, SN
from madgpu._results.estimates import moments
from madgpu._theory.weights import Weights

from support import nvrtc
from support.cupy_double import CuPy, Gpu
from support.helpers import agrees, block, sums_in

SEED, FIRST = 2**63 + 9, 2**32 - 30
# What release 0.3.0 gave, by size and count. These must never change.
RELEASED = {
    (4, 9999): "9fa3c9e82d04",
    (13, 9999): "d854c13779a0",
    (16, 9999): "05b923516ced",
    (60, 3000): "c69d54be0c8f",
    (100, 3000): "e6f6493d19c9",
    (600, 999): "1decee7e23a2",
    (8000, 200): "df4bb15517b1",
    (20000, 200): "6baaf0014f9b",
}


def work(n, count, estimators=PAIRWISE, engine="fused", tallied=True):
    return block(n, SEED, FIRST, count, engine, estimators, tallied)


@pytest.mark.parametrize(
    "n", [2, 3, 4, 5, 6, 7, 10, 13, 14, 48, 49, 80, 81, 140, 141, 501, 1501, 3001]
)
def test_each_repetition_matches_float64(n):
    one = work(n, 1, tallied=False)
    sums = [FusedCpu().compute(replace(one, first=FIRST + k)).products for k in range(12)]
    kernel = [[matrix(each, k)[0][-1] / 2**FRACTION_BITS for each in sums] for k in range(3)]
    for seed, alike in (SEED, True), (SEED + 1, False):
        exact = one.plan.terms_and_tallies(np, reference.samples(seed, n, FIRST, 12), 0)[0][5::2]
        assert (np.abs(np.subtract(kernel, exact)).max() < 1e-5) == alike


@pytest.mark.parametrize("n", [3, 4, 10, 100])
def test_the_kernel_tallies_what_float64_does(n):
    x, job = reference.samples(SEED, n, FIRST, 3000), work(n, 3000)
    kernel, exact = FusedCpu().compute(job).tallies, array.summarise(np, x, job.plan, FIRST).tallies
    assert np.abs(kernel - exact).sum() < 0.01 * exact.sum()


@pytest.mark.parametrize("n", [2, 9, 40, 60, 700, 20_000, 100_000])
def test_the_bits_ignore_the_build_the_cut_and_the_first_guess(n):
    """At 20,000 most samples are not quite sorted, and their differences tie."""
    whole = work(n, 20_000 // n + 3)
    expected = FusedCpu().compute(whole)
    start, rest = replace(whole, count=2), replace(whole, first=FIRST + 2, count=whole.count - 2)
    for name in _native.instruction_sets():
        assert FusedCpu(name).compute(start) + FusedCpu(name).compute(rest) == expected
    guesses = [
        Weights(0, w.values * 1.3) if len(w.values) == 1 else w for w in whole.plan.weights[3:]
    ]
    moved = replace(whole.plan, weights=(*whole.plan.weights[:3], *guesses))
    found = FusedCpu().compute(replace(whole, plan=moved)).products
    assert found != expected.products
    assert all(matrix(found, k)[-1][-1] == matrix(expected.products, k)[-1][-1] for k in range(3))


@pytest.mark.parametrize(("n", "count"), RELEASED)
def test_every_method_gives_the_sums_of_release_0_3(n, count):
    """At the largest sizes, Shamos's two middle ranks sometimes straddle a run of ties."""
    sums = FusedCpu().compute(work(n, count))
    assert (
        hashlib.sha256(repr((sums.products, sums.digest)).encode()).hexdigest()[:12]
        == RELEASED[n, count]
    )


def test_no_estimator_changes_the_sums_of_another():
    among = FusedCpu().compute(work(3000, 99, (SHAMOS, SN, HD, QN)))
    for k, estimator in enumerate((HD, *PAIRWISE)):
        alone = FusedCpu().compute(work(3000, 99, (estimator,)))
        assert matrix(alone.products, 0) == matrix(among.products, k)
        assert (alone.tallies == among.tallies[[0, k + 1]]).all()


@pytest.mark.parametrize(
    ("n", "architecture", "estimators"),
    [
        (10, 120, PAIRWISE),
        pytest.param(33, 80, (QN,), marks=pytest.mark.slow),
        pytest.param(300, 80, (HD, SN, SHAMOS), marks=pytest.mark.slow),
    ],
)
def test_executed_ptx_gives_the_cpus_sums_and_tallies(n, architecture, estimators):
    device, job = FusedCuda(CuPy(Gpu(architecture)), 0), work(n, 140, estimators)
    for variant in (
        Variant.for_any_size(job.plan),
        *device.specialised(job.plan)[: architecture == 80],
    ):
        assert device._launch(job, variant) == FusedCpu().compute(job)


def test_executed_ptx_selects_as_the_cpu_does_at_every_small_size():
    device = FusedCuda(CuPy(Gpu()), 0)
    for n in *range(2, 20), 64, 65:
        job = work(n, 300, PAIRWISE)
        assert device._launch(job, Variant.for_any_size(job.plan)) == FusedCpu().compute(job), n


@pytest.mark.parametrize("architecture", [75, pytest.param(120, marks=pytest.mark.slow)])
def test_the_kernel_needs_no_local_memory(architecture):
    variant = Variant.for_any_size(make_plan(10, (QN, SN), "fused", True))
    used = nvrtc.resources(variant.source(), OPTIONS, architecture)
    assert (used["spills"], used["stack"]) == (0, 0)


@pytest.mark.parametrize(
    ("n", "engine"), [(2, "fused"), (5, "array"), (40, "fused"), (210, "array")]
)
def test_each_control_averages_to_its_exact_mean(n, engine):
    job = work(n, (10**6 if engine == "fused" else 10**5) // n, engine=engine, tallied=False)
    sums = (FusedCpu() if engine == "fused" else array.ArrayEngine()).compute(job).products
    for k, exact in enumerate(job.plan.means[4:]):
        means, covariance = moments(sums, k)
        se = (covariance[-2][-2] / job.count) ** 0.5
        assert agrees(means[-2], se, exact)
        assert not agrees(means[-2], se, exact * 1.05)


@pytest.mark.parametrize("engine", ["fused", "array"])
def test_a_run_resumes_extends_and_is_replayed(tmp_path, file, engine):
    options = {
        "estimators": "Shamos qn, hd;SN",
        "engine": engine,
        "distribution": True,
        "device": "cpu",
    }
    direct = madgpu.simulate(tmp_path / "direct.h5", n="4,9", target_se=2e-3, **options)
    madgpu.simulate(file, n=4, repetitions=777, **options)
    grown = madgpu.simulate(file, n="4,9", target_se=2e-3, device="cpu")
    assert sums_in(file) == sums_in(tmp_path / "direct.h5")
    assert list(grown) == list(direct)
    assert grown.estimators == ("shamos", "qn", "hd", "sn")
    assert all(row.se <= 2e-3 and row.method == "controlled" for row in grown)
    assert madgpu.crosscheck(file).passed
    with h5py.File(file) as stored:
        assert stored.attrs["format_version"] == 3


@pytest.mark.parametrize("parent", [type(SM), type(QN)])
def test_an_estimator_that_the_kernel_lacks_is_refused_by_fused(monkeypatch, parent):
    class Novel(parent):
        pass

    monkeypatch.setitem(_BY_NAME, "novel", Novel("novel"))
    options = {"n": 5, "repetitions": 9, "estimators": "novel", "device": "cpu"}
    with pytest.raises(ValueError, match="fused kernel cannot compute novel"):
        madgpu.simulate(**options, engine="fused")
    assert madgpu.simulate(**options).engine == "array"
