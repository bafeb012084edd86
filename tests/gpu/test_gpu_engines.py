"""Both engines on every device, from a block up to the README's example."""

import re
import shlex
from collections import Counter
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import cupy
import numpy as np
import pytest

import madgpu
from madgpu._checks import doctor
from madgpu._engines import array, cuda
from madgpu._engines.array_cuda import ArrayCuda
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.fused_cuda import FusedCuda
from madgpu._engines.kinds.wild import WildSampling
from madgpu._engines.plan import Block, in_order
from madgpu._parents.reading import parse_parent
from madgpu._results.kinds import tallies_of
from madgpu._simulation import runner
from madgpu._simulation.parsing import parse_estimators

from support.gpu import amount, assert_as_on_numpy, count_gpus
from support.helpers import ROOT, agrees, block, command, reference, repetitions_in, sums_in

pytestmark = pytest.mark.gpu
SEED, FIRST = 2**63 + 1, 2**32 - 99


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(ArrayCuda, "chunk_values", amount(2**14, ArrayCuda.chunk_values))


def test_doctor():
    report = madgpu.doctor()
    assert report.passed, report
    for part in "under a parent", "array engine agrees", "library gives NumPy's":
        assert str(report).count(part) == count_gpus()


def test_doctor_notices_a_wrong_sort(monkeypatch):
    monkeypatch.setattr("madgpu._sorting.row_sort.sort_in_place", lambda *arguments: True)
    assert not cuda.in_own_thread(lambda: doctor._library(cupy, 0))[0]


# The sizes at which an A100 changes from registers to shared memory, and on to scratch.
@pytest.mark.parametrize(
    ("names", "tallied", "parent", "sizes"),
    [
        (
            "hd,thd-sqrt",
            False,
            None,
            amount([2, 64, 65, 130, 100_000], [2, 17, 64, 65, 130, 300, 3000, 100_000]),
        ),
        (
            "hd,qn,sn,shamos",
            True,
            None,
            amount([4, 300], [2, 4, 33, 64, 65, 130, 300, 3000, 100_000]),
        ),
        ("hd", True, "cauchy", amount([7, 300], [2, 7, 64, 65, 130, 300, 3000])),
        ("qn,sn", True, "gamma(0.1)", amount([20], [3, 20, 100, 1000])),
    ],
)
def test_every_kernel_gives_the_cpus_sums_on_every_gpu(names, tallied, parent, sizes):
    def check(index):
        device = FusedCuda(cupy, index)
        for n in sizes:
            count = amount(3 * 10**4, 10**8) // n + 7
            work = block(n, SEED, FIRST, count, "fused", parse_estimators(names), tallied, parent)
            expected = FusedCpu().compute(work)
            # On the host, the self-check's 259 samples would take minutes at the largest size.
            compute = device.compute if n < amount(1000, np.inf) else device._launch
            for variant in device.specialised(work.plan):
                assert compute(work, variant) == expected, (n, variant)

    for index in range(count_gpus()):
        cuda.in_own_thread(lambda index=index: check(index))


@pytest.mark.parametrize("parent", [None, "t(3)"])
def test_a_run_compiles_variants_in_the_background_and_switches_to_them(monkeypatch, file, parent):
    """The run is stopped once it has launched two blocks of every variant."""
    launched, launch = Counter(), FusedCuda._launch

    def counted(device, work, variant, **options):
        launched[str(variant)] += not options  # a self-check does not count
        if len(launched) > len(device.specialised(work.plan)) and min(launched.values()) >= 2:
            patch.setattr("madgpu._simulation.jobs.time", SimpleNamespace(monotonic=lambda: np.inf))
        return launch(device, work, variant, **options)

    monkeypatch.setattr(runner, "FIRST_BLOCK_NORMALS", amount(2**14, 2**21))
    job = {"n": 10, "parent": parent, "repetitions": 10**14, "device": "cuda:0"}
    with monkeypatch.context() as patch:
        patch.setattr(FusedCuda, "_launch", counted)
        madgpu.simulate(file, **job, max_time=90)
    assert launched.keys() >= {"any size", "shared"} and min(launched.values()) >= 2
    assert madgpu.crosscheck(file, max_time=5).passed


@pytest.mark.parametrize(("n", "wild"), amount([(20, 5)], [(2, 1), (20, 5), (100, 1), (1000, 9)]))
def test_wild_values_in_both_engines(n, wild, small_chunks):
    sampling = WildSampling.of(parse_parent("t(3)"), wild, 10, 2)
    estimators, count = in_order(parse_estimators("hd,qn")), amount(3 * 10**4, 10**7) // n
    work, device = (
        Block(sampling.plan(n, estimators, "fused"), SEED, FIRST, count),
        FusedCuda(cupy, 0),
    )
    expected = FusedCpu().compute(work)
    for variant in None, *device.specialised(work.plan):
        assert device.compute(work, variant) == expected
    by_array = ArrayCuda(cupy, 0).compute(replace(work, plan=sampling.plan(n, estimators, "array")))
    one, other = (
        tallies_of(work.plan, each).estimates(work.plan)[0].best for each in (by_array, expected)
    )
    assert agrees(one.factor, one.se, other.factor, other.se)


@pytest.mark.parametrize("n", [2, 3, 48, 49, 128, 129, 200, 201])
def test_the_array_engine_gives_numpys_sums_on_the_same_samples(n):
    estimators = parse_estimators("hd,thd-sqrt,qn,sn,shamos")
    plan = block(n, engine="array", estimators=estimators, tallied=True).plan
    x = np.random.default_rng(n).standard_normal((amount(70, 5000), n))
    expected = array.summarise(np, x, plan, FIRST)
    for samples, alike in (x, True), (1.001 * x, False):
        found = array.summarise(cupy, cupy.asarray(samples), plan, FIRST)
        sums = (np.array(each.products, float) for each in (found, expected))
        assert np.allclose(*sums, rtol=1e-7, atol=0) == alike
    found = array.summarise(cupy, cupy.asarray(x), plan, FIRST)
    assert np.abs(found.tallies - expected.tallies).sum() <= 1e-3 * expected.tallies.sum()


@pytest.mark.parametrize("device", ["cuda", "auto"])
@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("std", lambda found: found * 1.0001),
        ("bincount", lambda found: cupy.roll(found, 1)),
    ],
)
def test_an_array_engine_that_is_slightly_wrong_stores_nothing(
    monkeypatch, file, name, fault, device
):
    right = getattr(cupy, name)
    monkeypatch.setattr(cupy, name, lambda *given, **options: fault(right(*given, **options)))
    with pytest.raises(madgpu.MadgpuError, match=r"failed its self-check at n = 9.* NumPy's"):
        madgpu.simulate(file, n=9, engine="array", distribution=True, device=device)
    assert not file.exists()


@pytest.mark.parametrize("engine", ["fused", "array"])
def test_a_run_agrees_and_passes_its_crosscheck(file, engine, small_chunks):
    options = {"repetitions": amount(10_000, 10**7), "engine": engine, "distribution": True}
    results = madgpu.simulate(file, n="3,10", device="cuda", **options)
    assert all(name.startswith("cuda:") for name in results.devices)
    for row in results:
        factor, se = reference(row.n, row.estimator)
        assert agrees(row.plain_factor, row.plain_se, factor, se)
        assert not agrees(row.plain_factor, row.plain_se, 1.06 * factor, se)
    assert madgpu.crosscheck(file, max_time=20).passed


def test_every_chunk_has_a_stream_of_its_own(small_chunks):
    device = ArrayCuda(cupy, 0)

    def draw(seed, n, chunk):
        return device.draw_chunk(seed, block(n, engine="array").plan, chunk)

    keys = [(0, 5, 0), (0, 5, 1), (0, 5, 2**32), (0, 6, 0), (2**32, 5, 0)]
    assert len({float(draw(*key)[0, 0]) for key in keys * 2}) == len(keys)


def test_running_out_of_memory_shrinks_the_batch_and_changes_nothing(monkeypatch):
    monkeypatch.setattr(ArrayCuda, "chunk_values", 2**12)
    work, pool = block(10, SEED, 7, 5000, engine="array"), cupy.cuda.MemoryPool()
    expected, tight = ArrayCuda(cupy, 0).compute(work), ArrayCuda(cupy, 0)
    start, rest = replace(work, count=1234), replace(work, first=1241, count=3766)
    with cupy.cuda.using_allocator(pool.malloc):
        pool.set_limit(2**20)
        assert tight.compute(start) + tight.compute(rest) == expected
        assert tight.batch_rows(10) < 2000
        pool.free_all_blocks()
        pool.set_limit(512)
        with pytest.raises(madgpu.MadgpuError, match="out of GPU memory"):
            ArrayCuda(cupy, 0).compute(work)


def stop_on_one_gpu_and_resume_on_all(invoke, monkeypatch, file, options):
    """The run is stopped by its time limit, once it has done some work."""

    def step_until_some_work_is_done(self, step=runner.Runner.step):
        step(self)
        if self.states[0].sizes[5].count:
            patch.setattr("madgpu._simulation.jobs.time.monotonic", lambda: np.inf)

    with monkeypatch.context() as patch:
        patch.setattr(runner.Runner, "step", step_until_some_work_is_done)
        assert (
            invoke("run", file, *options, "--device", "cuda:0", "--max-time", "1h").exit_code == 75
        )
    assert repetitions_in(file) and not madgpu.load(file).finished

    assert command("resume", file, "--device", "cuda").returncode == 0
    assert len(madgpu.load(file).devices) == count_gpus()
    assert command("crosscheck", file).returncode == 0
    assert invoke("run", "cpu.h5", *options, "--device", "cpu").exit_code == 0
    assert sums_in(file) == sums_in("cpu.h5")


def test_the_readmes_example_stops_resumes_and_gives_the_cpus_sums(tmp_path, invoke, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = re.search(r"madgpu run qn.h5 (.*) --device cuda", (ROOT / "README.md").read_text())[1]
    options = shlex.split(line.replace("1e9", str(amount(300, 10**6))))
    stop_on_one_gpu_and_resume_on_all(invoke, monkeypatch, "qn.h5", options)


@pytest.mark.parametrize("parent", ["expon", "cauchy"])
def test_a_run_under_a_parent_stops_resumes_and_gives_the_cpus_sums(
    tmp_path, invoke, monkeypatch, parent
):
    monkeypatch.chdir(tmp_path)
    count = amount(600, 10**6)
    words = "--parent", parent, "--n", "2..24", "--estimators", "hd,qn", "--repetitions", count
    stop_on_one_gpu_and_resume_on_all(invoke, monkeypatch, "gpu.h5", words)


@pytest.mark.parametrize("n", [2, 7, 250])
def test_the_array_engine_under_a_parent(n, small_chunks):
    job = {"parent": "gamma(0.5)", "n": n, "estimators": ["hd", "sn", spread]}
    there = madgpu.simulate(**job, repetitions=amount(40_000, 10**7) // n, device="cuda")
    for row, other in zip(
        there, madgpu.simulate(**job, repetitions=10**6 // n, device="cpu"), strict=True
    ):
        assert agrees(row.factor, row.se, other.factor, other.se)
        assert not agrees(row.factor, row.se, 1.2 * other.factor, other.se)


def test_the_library_under_a_parent():
    x = np.random.default_rng(0).exponential(size=(6, 30))
    for call in madgpu.scale, madgpu.interval, madgpu.outliers, partial(madgpu.limits, per="new"):
        assert_as_on_numpy(partial(call, parent="expon", axis=1), x)
    assert_as_on_numpy(partial(madgpu.hampel, window=5, rate=0.1, parent="expon"), x)


def spread(x, axis):
    return x.max(axis=axis) - x.min(axis=axis)


def test_a_users_function_runs_on_the_device_and_serves_the_library(small_chunks):
    options = {"n": "3..7", "repetitions": amount(20_000, 10**6), "distribution": True}
    results = madgpu.simulate(estimators=[spread, "qn"], **options)
    assert all(name.startswith("cuda:") for name in results.devices)
    row = results.estimate(7, spread)
    assert agrees(row.factor, row.se, 1 / 2.704357)  # the control charts' d2
    assert not agrees(row.factor, row.se, 1.01 / 2.704357)

    x, own = np.random.default_rng(0).standard_normal((4, 7)), {"factors": results, "axis": 1}
    for call in (
        lambda x: madgpu.scale(x, spread, **own),
        lambda x: madgpu.scale(x.round(), spread, resolution=1, **own),
        lambda x: madgpu.interval(x, spread, **own),
        lambda x: madgpu.outliers(x, spread, k=1, **own),
        lambda x: madgpu.hampel(x, 5, spread, k=1, **own),
    ):
        assert_as_on_numpy(call, x)


def only_for_numpy(x, axis):
    return np.asarray(x).std(axis)


def two_faced(x, axis):
    return x.std(axis) * (1 if isinstance(x, np.ndarray) else 1.001)


@pytest.mark.parametrize(
    ("function", "problem"), [(only_for_numpy, "on CuPy"), (two_faced, "other values on CuPy")]
)
def test_a_function_that_cannot_use_the_device_runs_on_the_cpu(function, problem, capsys):
    options = {"n": 7, "repetitions": 999, "estimators": function}
    assert list(madgpu.simulate(**options, progress=True).devices) == ["cpu (numpy)"]
    assert re.search(f"Not using a GPU.*{problem}", capsys.readouterr().err)
    with pytest.raises(madgpu.MadgpuError, match=r"device.*cpu"):
        madgpu.simulate(**options, device="cuda")


def test_a_dask_worker_uses_its_gpu(file):
    distributed = pytest.importorskip("distributed")
    options = {"n": 10, "repetitions": amount(3000, 10**7)}
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster:
        results = madgpu.simulate(
            file, **options, device="cuda", scheduler=cluster.scheduler_address
        )
    assert [name[:6] for name in results.devices] == ["cuda:0"]
    assert list(results) == list(madgpu.simulate(**options, device="cpu"))
