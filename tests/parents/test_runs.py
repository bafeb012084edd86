"""Runs under a parent. scripts/check_parent_runs.py has the wide comparison."""

import csv
import io
import json
import math
import pickle
import re
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from brute_force import PAPERS
from check_parent_runs import ESTIMATORS, coverage, gaps
from scipy import stats

import madgpu
from madgpu._engines import _native
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.fused_cuda import FusedCuda
from madgpu._engines.variants import OPTIONS, Variant
from madgpu._estimators import HD, PAIRWISE, parse_estimator
from madgpu._tables.tables import read_csv

from support import nvrtc
from support.cupy_double import CuPy, Gpu
from support.helpers import agrees, block, sums_in

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")
both_engines = pytest.mark.parametrize("engine", ["fused", "array"])


def simulate(*path, **options):
    return madgpu.simulate(*path, **{"n": 5, "repetitions": 10**5, "device": "cpu", **options})


def table(results, name, **options):
    return pd.read_csv(io.StringIO(results.export(table=name, **options)))


@both_engines
def test_the_normal_as_a_parent_has_the_exact_factors_and_tails(engine):
    results = simulate(parent="norm", n="2,3,10,45", estimators="sm,hd,qn", engine=engine)
    for row in results:
        exact = madgpu.factor(row.n, row.estimator)
        assert row.method == "plain" and agrees(row.factor, row.se, exact)
        assert not agrees(row.factor, row.se, 1.02 * exact)
    cutoffs = table(results, "cutoffs", rate=[0.05, 0.005], per="value")
    for row in cutoffs[cutoffs.estimator == "sm"].itertuples():
        unit = madgpu.factor(row.n) / results.estimate(row.n).factor
        exact = [unit * madgpu.cutoff(row.n, rate=k * row.rate, side=row.side) for k in (1, 2)]
        assert agrees(row.cutoff, row.se, exact[0]) and not agrees(row.cutoff, row.se, exact[1])
    intervals = table(results, "intervals", confidence=0.9)
    for row in intervals[intervals.estimator == "sm"].itertuples():
        x = np.arange(row.n)
        exact = np.array(madgpu.interval(x, confidence=0.9)) / madgpu.mad(x, factors=results)
        assert agrees(row.low, row.low_se, exact[0]) and agrees(row.high, row.high_se, exact[1])


@pytest.mark.parametrize(
    ("parent", "estimator", "n", "exact"),
    [
        ("expon", "hd", 2, 2),
        ("expon", "sm", 3, 3),
        ("uniform", "sm", 2, 6),
        ("uniform", "sm", 3, 8),
        # These are limits, which so large a sample is well within a standard error of.
        ("expon", "sm", 100_000, 1 / math.asinh(0.5)),
        ("expon", "qn", 100_000, 1 / math.log(4 / 3)),
        ("cauchy", "sm", 100_000, 1),
        ("cauchy", "qn", 100_000, 1 / (2 * math.tan(math.pi / 8))),
    ],
)
def test_closed_forms(parent, estimator, n, exact):
    [row] = simulate(parent=parent, estimators=estimator, n=n, repetitions=max(10**7 // n, 192))
    assert agrees(row.factor, row.se, exact) and not agrees(row.factor, row.se, 1.005 * exact)


@pytest.mark.parametrize(
    ("name", "engine"),
    [
        ("Exp(rate=1)", "array"),
        ("Student(df=3)", "fused"),
        ("Pareto(loc=1, shape=0.5)", "fused"),
        ("Weibull(shape=0.3)", "fused"),
    ],
)
def test_brute_force_agrees(name, engine):
    job = {"n": "2,3,12,90", "estimators": ESTIMATORS, "repetitions": 8000, "engine": engine}
    results = simulate(parent=PAPERS[name][0], **job)
    assert max(abs(z) for _, z in gaps(results, PAPERS[name][0], 2e5)) < 4.5
    assert max(abs(z) for _, z in gaps(results, stats.gamma(1.3), 3e4)) > 4.5


def test_the_standard_errors_of_factors_cover():
    for parent in "lognorm(2)", "cauchy":
        assert agrees(coverage(parent, [2, 5], 40), math.sqrt(0.05 * 0.95 / 80), 0.95)


def test_the_standard_errors_of_cutoffs_match_their_scatter():
    job = {"parent": "gamma(2)", "n": "4,40", "estimators": "sm,qn", "repetitions": 20_000}
    runs = [simulate(**job, seed=seed) for seed in range(40)]
    tables = pd.concat([table(each, "cutoffs", rate=[0.1, 0.01]) for each in runs])
    cells = tables.groupby(["estimator", "n", "per", "rate", "side"])
    ratios = cells.se.mean() / cells.cutoff.std()
    assert ratios.between(0.6, 1.9).all() and 0.9 < ratios.median() < 1.25


@pytest.mark.slow
def test_the_papers_interquartile_ranges():
    """The paper's values come from 1,000 samples each, and have two decimals."""
    printed = [row for row in read_csv("paper_sensitivity.csv") if row["aggregator"] == "iqr"]
    z = []
    for name, (parent, scale) in PAPERS.items():
        results = simulate(parent=parent, n="5,6,10,50")
        for row in table(results, "intervals", confidence=0.5).itertuples():
            factor = (
                madgpu.factor(row.n, row.estimator) / results.estimate(row.n, row.estimator).factor
            )
            upper, lower = scale * factor / row.low, scale * factor / row.high
            errors = 10 * upper * row.low_se / row.low, 10 * lower * row.high_se / row.high
            # The errors of the two quartiles have a correlation of 1/3.
            se = math.sqrt(
                errors[0] ** 2 + errors[1] ** 2 - 2 / 3 * math.prod(errors) + 0.01**2 / 12
            )
            [cell] = [r for r in printed if (r["distribution"], int(r["n"])) == (name, row.n)]
            z.append([(float(cell[row.estimator]) - k * (upper - lower)) / se for k in (1, 1.1)])
    right, wrong = np.sqrt(np.mean(np.square(z), axis=0))
    assert len(z) == 240 and np.abs(z)[:, 0].max() < 4 and right < 1.2 < wrong


def test_without_a_variance_the_factor_makes_the_median_right(invoke, file):
    results = simulate(file, parent="cauchy", n="3,5,200", estimators="sm,hd")
    assert [row.method for row in results] == ["median", "plain", "plain", *["median"] * 3]
    assert all(math.isnan(row.plain_factor) == (row.method == "median") for row in results)
    assert table(results, "intervals").efficiency_vs_sd.isna().all()
    shown = invoke("status", file).stdout
    assert "parent cauchy" in shown and "(median)" in shown and "exact" not in shown


def test_a_statistic_that_was_cut_off_never_biases_a_mean():
    def far(distance):
        return stats.Mixture([stats.Normal(), stats.Normal(mu=distance)], weights=[0.999, 0.001])

    near, beyond = (simulate(parent=far(each), estimators="hd", n=2) for each in (1e5, 1e12))
    assert agrees(1 / near.estimate(2, "hd").factor, 100 / math.sqrt(200), 100)
    assert beyond.estimate(2, "hd").method == "median"


def test_a_bounded_side_is_rounded_outwards():
    results = simulate(parent="uniform", n=3, estimators="hd,shamos")
    x = np.random.default_rng(0).random((10**6, 3))
    rates = [
        madgpu.outliers(x, name, rate=0.002, axis=1, factors=results).mean()
        for name in ("hd", "shamos")
    ]
    assert 0.001 < rates[0] < 0.0025 and rates[1] == 0


def moving_range(x, axis):
    return np.abs(np.diff(x, axis=axis)).mean(axis)


def test_a_users_function_gets_the_order_drawn_and_its_own_breakdown(file):
    results = simulate(file, parent="expon", estimators=[moving_range, np.ptp])
    for function, exact in (moving_range, 1), (np.ptp, 12 / 25):
        row = results.estimate(5, function)
        assert agrees(row.factor, row.se, exact) and not agrees(row.factor, row.se, 1.02 * exact)
    assert madgpu.crosscheck(file).passed
    heavy = simulate(parent="cauchy", n=20, repetitions=9999, estimators=[np.std, stats.iqr])
    assert [row.method for row in heavy] == ["median", "plain"]


def test_every_build_and_executed_ptx_give_the_same_sums():
    device = FusedCuda(CuPy(Gpu()), 0)
    for n, parent in (2, "cauchy"), (9, "weibull_min(0.3)"), (150, "pareto(0.5)"):
        work = block(n, 2**63 + 1, 2**32 - 99, 300, estimators=(HD, *PAIRWISE), parent=parent)
        sums = {FusedCpu(name).compute(work) for name in _native.instruction_sets()}
        assert sums == {device._launch(work, Variant.for_any_size(work.plan))}


def test_the_kernel_needs_no_local_memory():
    plan = block(50, estimators=(HD, PAIRWISE[0]), parent="expon").plan
    for variant in Variant.for_any_size(plan), *FusedCuda(CuPy(Gpu()), 0).specialised(plan):
        used = nvrtc.resources(variant.source(), OPTIONS, 80)
        assert (used["spills"], used["stack"]) == (0, 0)


def test_the_self_check_covers_the_table(install, file):
    double = install(Gpu())

    def copy_with_a_wrong_knot(host, copy=double.asarray):
        if len(host) > 10_000:
            host = host * (1 + 1e-6 * (np.arange(len(host)) == len(host) - 99)).astype(host.dtype)
        return copy(host)

    double.asarray = copy_with_a_wrong_knot
    with pytest.raises(madgpu.MadgpuError, match="self-check"):
        madgpu.simulate(file, parent="expon", estimators="sm", n=5, device="cuda")


@both_engines
def test_a_run_resumes_without_the_parents_code_to_the_sums_of_one_run(invoke, file, engine):
    source = (
        "from scipy import stats\nopen('ran', 'w')\nmodel = stats.make_distribution(stats.t)(df={})"
    )
    Path("models.py").write_text(source.format(3))
    job = {"parent": "models.py:model", "engine": engine, "estimators": "hd,sn", "n": "4,9"}
    simulate("direct.h5", **job, repetitions=None, target_se=0.003)
    simulate(file, **job | {"n": 4, "repetitions": 777})
    assert not simulate(file, n="4,9", repetitions=None, target_se=0.003, max_time=1e-9).finished
    Path("ran").unlink()
    for words in ["resume"], ["crosscheck"], ["export", "--table", "cutoffs"]:
        assert invoke(words[0], file, *words[1:]).exit_code == 0
    assert sums_in(file) == sums_in("direct.h5") and not Path("ran").exists()
    assert all(row.se <= 0.003 for row in madgpu.load(file))
    assert "paper" not in invoke("run", file, "--parent", "t(3)").stderr

    Path("models.py").write_text(source.format(4))
    simulate("normal.h5")
    for path, parent in (file, "models.py:model"), (file, "norm"), ("normal.h5", "expon"):
        assert "leave out --parent" in invoke("run", path, "--parent", parent).stderr


def test_crosscheck_catches_an_array_run_under_another_parent(file, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("madgpu._parents.table.Parent.draw", lambda self, xp, u: stats.norm.ppf(u))
        simulate(file, parent="t(3)", engine="array")
    assert "differs from a fresh run's" in str(madgpu.crosscheck(file))


def test_only_such_a_file_is_format_5_and_a_damaged_table_is_refused(file):
    simulate(file, parent="expon", repetitions=99)
    with h5py.File(file, "r+") as stored:
        assert stored.attrs["format_version"] == 5
        stored["parent/quantiles"][0, 99] += 1e-9
    with pytest.raises(madgpu.MadgpuError, match="is damaged"):
        madgpu.simulate(file)


def test_the_name_stays_text_and_comes_last(invoke, file):
    Path(source := "=A_b $x&y|z%.py").write_text(
        "from scipy import stats\nd = stats.Normal(sigma=2)"
    )
    results, name = simulate(file, parent=f"{source}:d"), f"./{source}:d"
    for kind in "factors", "intervals", "cutoffs":
        header, row, *_ = csv.reader(io.StringIO(results.export(table=kind)))
        assert (header[-1], row[-1], "side" in header) == ("parent", name, kind == "cutoffs")
    assert json.loads(results.export("json"))["factors"][0]["parent"] == results.parent == name
    assert r"./=A\_b \$x\&y\textbar{}z\%.py:d \\" in results.export("latex")
    again = pickle.loads(pickled := pickle.dumps(results))
    assert b"madgpu._" not in pickled and again == results
    assert again.export(table="cutoffs") == results.export(table="cutoffs")


FAR_HUMP = stats.Mixture([stats.Normal(), stats.Normal(mu=100)], weights=[0.85, 0.15])


def far_hump_factor():
    """At n = 2 every MAD is half the distance between the two values."""
    apart = 2 * 0.85 * 0.15
    return 2 / (apart * 100 + (1 - apart) * 2 / math.sqrt(math.pi))


def test_the_tables_own_error_is_part_of_the_standard_error():
    row = simulate(parent=FAR_HUMP, n=2, estimators="sm", repetitions=2 * 10**8).estimate(2)
    noise = simulate(parent=FAR_HUMP, n=2, estimators="sm", repetitions=20_000).estimate(2).se / 100
    assert abs(row.factor - far_hump_factor()) < 2 * row.se < 0.003 * row.factor
    assert not agrees(row.factor, noise, far_hump_factor())


def test_a_users_function_gets_a_table_error_too_and_a_smooth_parent_none():
    [tallies] = simulate(parent=FAR_HUMP, n=2, estimators=np.ptp, repetitions=999)._tallies
    assert tallies.table_error(parse_estimator(np.ptp), False) == pytest.approx(1e-3, rel=0.3)
    for parent, _ in PAPERS.values():
        [tallies] = simulate(parent=parent, n=20, estimators="sm", repetitions=9)._tallies
        assert tallies.table_error(HD) == 0


@pytest.mark.parametrize(("parent", "target"), [(FAR_HUMP, 5e-5), ("t(3)", 1e-6)])
def test_a_target_below_the_tables_error_gets_a_warning_at_once(parent, target):
    job = {"parent": parent, "n": 2, "estimators": "sm", "repetitions": None}
    with pytest.warns(madgpu.MadgpuWarning, match="will stay above the target") as caught:
        simulate(**job, target_se=target, max_time=1)
    advised = float(re.search(r"ask for (\S+)", str(caught[0].message))[1])
    with warnings.catch_warnings(action="error"):
        results = simulate(**job, target_se=advised, max_time=1)
    assert not results.finished or results.estimate(2).se < 1.1 * advised


def test_intervals_of_large_samples_warn_of_a_gap_at_the_median():
    even = stats.Mixture([stats.Normal(), stats.Normal(mu=10)])
    x = even.sample(4000, rng=0)
    results = simulate(parent=even, n=4000, estimators="sm,qn", repetitions=8000)
    for options in {"factors": results}, {"parent": even}:
        with pytest.warns(madgpu.MadgpuWarning, match="too coarse at a gap.*at most 1,000 values"):
            madgpu.interval(x, **options)
    with warnings.catch_warnings(action="error"):
        madgpu.interval(x, "qn", factors=results)


@pytest.mark.parametrize("parent", ["uniform", "beta(0.5, 0.5)"])
def test_a_parent_without_tails_has_every_efficiency(parent):
    table = simulate(parent=parent, n=[2, 5, 50], repetitions=5000).export(table="efficiency")
    assert "note" not in table and ",," not in table
