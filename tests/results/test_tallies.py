"""The histograms of `run --distribution`: in each engine, in a checkpoint, and as exports."""

import csv
import io
import json
import math
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
import pytest
import reference
from scipy import integrate, stats

import madgpu
from madgpu._engines import _native, array
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.fused_cuda import FusedCuda
from madgpu._simulation import runner
from madgpu._storage import checkpoint
from madgpu._theory.bins import SCALE

from support.cupy_double import CuPy, Gpu
from support.helpers import agrees, block, sums_in

SEED, FIRST = 2**63 + 9, 2**32 - 300


def simulate(*path, **options):
    return madgpu.simulate(*path, **{"device": "cpu", "distribution": True, **options})


def rows(results, **options):
    return json.loads(results.export("json", **options))[options["table"]]


@pytest.mark.parametrize("n", [2, 3, 4, 17, 100, 3000])
def test_every_cpu_build_and_cut_gives_the_same_tallies_and_the_old_sums(n):
    whole = block(n, SEED, FIRST, 601, tallied=True)
    expected = FusedCpu().compute(whole)
    assert expected.products == FusedCpu().compute(block(n, SEED, FIRST, 601)).products
    assert (expected.tallies[:, SCALE].sum(axis=1) == 601).all()
    parts = replace(whole, count=77), replace(whole, first=FIRST + 77, count=524)
    for name in _native.instruction_sets():
        assert reduce(add, map(FusedCpu(name).compute, parts)) == expected


@pytest.mark.parametrize("n", [2, 3, 10, 100, 1000])
def test_the_kernel_tallies_what_float64_does_on_the_same_samples(n):
    work = block(n, SEED, FIRST, 3000, tallied=True)
    kernel = FusedCpu().compute(work).tallies
    for seed, alike in (SEED, True), (SEED + 1, False):
        x = reference.samples(seed, n, FIRST, 3000)
        exact = array.summarise(np, x, block(n, engine="array", tallied=True).plan, FIRST).tallies
        # Only a value within rounding of a bin's edge may differ.
        assert (np.abs(kernel - exact).sum() < 0.01 * exact.sum()) == alike


@pytest.mark.parametrize(("n", "architecture"), [(3, 120), (100, 80), (1000, 80)])
def test_executed_ptx_gives_the_cpus_tallies(n, architecture):
    device, work = FusedCuda(CuPy(Gpu(architecture)), 0), block(n, SEED, FIRST, 601, tallied=True)
    for variant in None, *device.specialised(work.plan)[: n < 1000 and architecture == 80]:
        assert device.compute(work, variant) == FusedCpu().compute(work)


def test_the_self_check_covers_the_tallies():
    def biased(ptx):  # a constant that only the tallies use
        assert "0f3EC00000" in ptx
        return ptx.replace("0f3EC00000", "0f3ED00000")

    with pytest.raises(madgpu.MadgpuError, match="self-check"):
        FusedCuda(CuPy(Gpu(tamper=biased)), 0).compute(block(10, tallied=True))


def exact_distribution(n, t):
    """P(MAD <= t) for the sample median, by conditioning on it."""
    if n == 2:
        return math.erf(t)
    m, cdf = n // 2, stats.norm.cdf

    def given(c):
        inside = (
            stats.binom.pmf(range(m + 1), m, 1 - cdf(s * c - t) / cdf(s * c)) for s in (1, -1)
        )
        density = stats.beta.pdf(cdf(c), m + 1, m + 1) * stats.norm.pdf(c)
        return density * np.convolve(*inside)[m:].sum()

    return 2 * integrate.fixed_quad(np.vectorize(given), 0, 8 / math.sqrt(n), n=30)[0]


@pytest.mark.parametrize(("n", "engine"), [(2, "fused"), (3, "array"), (9, "fused"), (51, "fused")])
def test_the_sample_medians_histogram_has_its_exact_distribution(n, engine):
    count = 10**6
    found = (
        simulate(n=n, repetitions=count, engine=engine, estimators="sm")._tallies[0].histograms(0)
    )
    below, upper = np.cumsum(found.counts[SCALE]) / count, found.bins.range.edges[1:]
    for k in np.searchsorted(below, [0.001, 0.1, 0.5, 0.9, 0.999]):
        p = exact_distribution(n, upper[k])
        assert agrees(below[k], math.sqrt(p * (1 - p) / count), p)
    k = np.searchsorted(below, 0.5)
    assert not agrees(below[k + 2], 0.5 / math.sqrt(count), exact_distribution(n, upper[k]))


@pytest.mark.parametrize("engine", ["fused", "array"])
def test_tallies_resume_and_extend(tmp_path, file, monkeypatch, engine):
    direct = simulate(
        tmp_path / "direct.h5", n="3,20", repetitions=20_001, engine=engine, threads=1
    )
    monkeypatch.setattr(runner, "FIRST_BLOCK_NORMALS", 9999)
    simulate(file, n=3, repetitions=777, engine=engine)
    grown = simulate(file, n="3,20", repetitions=20_001, distribution=False, threads=3)
    assert sums_in(file) == sums_in(tmp_path / "direct.h5")
    assert grown._tallies == direct._tallies == madgpu.load(file)._tallies


def test_the_replay_covers_the_tallies(file):
    simulate(file, n=5, repetitions=9000)
    assert madgpu.crosscheck(file).passed
    state = checkpoint.load(file)
    size = state.sizes[5]
    [(device, share)] = size.shares.items()
    wrong = replace(share.blocks[0], digest=1)
    shares = {device: replace(share, blocks=(wrong,))}
    size.sums.tallies[0, 0, 0] += 1
    state.sizes[5] = replace(size, shares=shares)
    checkpoint.save(file, state)
    assert str(madgpu.crosscheck(file)).count("differ from the CPU's") == 2


def test_a_file_without_tallies_refuses_them_and_keeps_its_work(invoke, file):
    simulate(file, n=5, repetitions=999, distribution=False)
    before = file.read_bytes()
    for words in ("run", file, "--distribution"), ("export", file, "--table", "cutoffs"):
        done = invoke(*words)
        assert (done.exit_code, "has no tallies" in done.stderr) == (2, True)
    assert file.read_bytes() == before


def test_the_papers_sizes_fit_in_20_megabytes(file):
    simulate(file, repetitions=10)
    assert file.stat().st_size < 20e6


@pytest.mark.parametrize("n", [3, 10, 200])
def test_standard_errors_match_the_scatter_between_seeds(n):
    seeds, found = 60, []
    for seed in range(seeds):
        results = simulate(n=n, repetitions=20_000, seed=seed, estimators="hd,sm", threads=1)
        cutoffs = rows(results, table="cutoffs", rate=[0.2, 0.01])
        intervals = rows(results, table="intervals", confidence=0.95)
        columns = "low", "high", "efficiency_vs_sd"
        pairs = [(row[c], row[f"{c}_se"]) for row in intervals for c in columns]
        pairs.append((intervals[0]["efficiency_vs_sm"], intervals[0]["efficiency_vs_sm_se"]))
        found.append(pairs + [(row["cutoff"], row["se"]) for row in cutoffs])
    values, errors = np.moveaxis(found, -1, 0)
    ratios, se = np.log(values.std(axis=0, ddof=1) / errors.mean(axis=0)), (2 * seeds) ** -0.5
    assert all(agrees(each, se, 0) for each in ratios), ratios.round(2)
    assert not any(agrees(each + math.log(2.5), se, 0) for each in ratios)


def test_exports_hold_what_the_library_uses(invoke, file, tmp_path):
    results = simulate(file, n="2,5", repetitions=40_000, estimators="sm,thd:0.7")
    text = invoke("export", file, "--table", "intervals", "--confidence", "90%, 0.95").stdout
    intervals = list(csv.DictReader(io.StringIO(text)))
    assert [row["confidence"] for row in intervals] == ["0.9", "0.95"] * 4
    x, last = [1, 2, 4, 8, 16], intervals[-1]
    expected = [madgpu.mad(x, "thd:0.7") * float(last[end]) for end in ("low", "high")]
    assert madgpu.interval(x, "thd:0.7", factors=results) == pytest.approx(expected)
    assert float(intervals[2]["efficiency_vs_sm"]) == 1 < float(last["efficiency_vs_sm"])
    two = intervals[0]  # at n = 2, the MAD and the standard deviation are one statistic
    assert agrees(float(two["efficiency_vs_sd"]), float(two["efficiency_vs_sd_se"]), 1)
    last = rows(results, table="cutoffs")[-1]
    assert last["cutoff"] == madgpu.cutoff(5, "thd:0.7", per="sample", factors=results)
    for suffix, start in {
        "R": "cutoffs <-",
        "py": "cutoffs = [",
        "md": "| cutoff |",
        "tex": "& cutoff &",
    }.items():
        invoke("export", file, "--table", "cutoffs", "-o", tmp_path / f"out.{suffix}")
        assert start in (tmp_path / f"out.{suffix}").read_text()


@pytest.mark.parametrize(
    "words",
    [
        ["--table", "tails"],
        ["--rate", "0.01"],
        ["--table", "cutoffs", "--rate", "0,05"],
        ["--table", "cutoffs", "--per", "row"],
        ["--table", "intervals", "--confidence", "95"],
    ],
)
def test_bad_levels(invoke, file, words):
    simulate(file, n=5, repetitions=50_000)
    done = invoke("export", file, *words)
    assert (done.exit_code, len(done.stderr.splitlines())) == (2, 1)


@pytest.mark.parametrize(("table", "level"), [("cutoffs", "rate"), ("intervals", "confidence")])
def test_levels_may_come_from_an_iterator(table, level):
    results = simulate(n=5, repetitions=20_000)
    expected = results.export(table=table, **{level: [0.05, 0.1]})
    assert results.export(table=table, **{level: iter([0.05, 0.1])}) == expected


def test_a_flag_given_as_text_means_what_it_says(file, capsys):
    for text, tallied in ("false", False), (" No", False), ("0", False), ("TRUE", True):
        simulate(file, n=5, repetitions=10, distribution=text, progress="false")
        assert checkpoint.load(file).tallied == tallied
        file.unlink()
    assert not capsys.readouterr().err
    with pytest.raises(ValueError, match="distribution must be true or false"):
        simulate(n=5, distribution="perhaps")
