"""The product's CUDA code on simulated GPUs: NVRTC's PTX, executed on the CPU."""

import re
import subprocess
import sys
import threading
from concurrent.futures import Future, wait
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import cupy
import numpy as np
import pytest

import madgpu
from madgpu._engines import cuda, fused_cuda, tuning
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.fused_cuda import FusedCuda
from madgpu._engines.plan import Work
from madgpu._engines.tuning import Tuner
from madgpu._engines.variants import Variant
from madgpu._results.state import Request
from madgpu._simulation import runner
from madgpu._simulation.parsing import parse_estimators, parse_precision

from support.cupy_double import CuPy, Gpu
from support.helpers import ROOT, block, command, repetitions_in, sums_in

SEED, FIRST = 2**63 + 12345, 2**32 + 2**40 - 77
RUN = {"n": "3,17", "repetitions": 30_011, "seed": SEED}


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(runner, "FIRST_BLOCK_NORMALS", 2**12)


def one_bit_off(ptx):
    """The last bit of one polynomial coefficient."""
    header = (ROOT / "kernels" / "coefficients.h").read_text()
    bits = int(np.float32(re.search(r"centre_numerator.*\n.*?f, (\S+)f,", header)[1]).view("u4"))
    assert f"0f{bits:08X}" in ptx
    return ptx.replace(f"0f{bits:08X}", f"0f{bits ^ 1:08X}")


@pytest.mark.parametrize("architecture", [80, 120])
@pytest.mark.parametrize("n", [2, 3, 16, 17, 100, 3000])
def test_the_kernel_for_any_size_gives_the_cpus_sums(n, architecture):
    work = block(n, SEED, FIRST, 131 if n > 100 else 1931)
    assert FusedCuda(CuPy(Gpu(architecture)), 0).compute(work) == FusedCpu().compute(work)


@pytest.mark.parametrize("n", [3, 100])
def test_specialised_kernels_for_another_architecture_and_less_shared_memory(n):
    device, work = FusedCuda(CuPy(Gpu(120, "T4")), 0), block(n, SEED, FIRST, 1931)
    for variant in device.specialised(work.plan):
        assert device.compute(work, variant) == FusedCpu().compute(work)


@pytest.mark.parametrize("names", ["sm", "thd:0.3,hd,thd:0.9"])
def test_other_estimator_lists(names):
    work = block(70, SEED, FIRST, 300, estimators=parse_estimators(names))
    device = FusedCuda(CuPy(Gpu()), 0)
    for variant in None, device.specialised(work.plan)[0]:
        assert device.compute(work, variant) == FusedCpu().compute(work)


def with_work_left(work, at_size=0, at_bits=0):
    outlook = (Work(work.plan.n, at_size, max(at_size, at_bits)),)
    return replace(work, left_at_size=at_size, outlook=outlook)


def settled(device, work):
    """Computes the block until the device has timed every kernel that it thinks worth having."""
    expected = FusedCpu().compute(work)
    with mock.patch.object(tuning, "TIMINGS", 1):  # a simulated clock has no slow timings
        for _ in range(6):
            assert device.compute(work) == expected
            wait(device._tuner._compiling.values())


@pytest.mark.slow
@pytest.mark.parametrize("n", [50, 100, 300, 1000, 3000])
def test_the_cost_of_a_long_run_in_ptx_with_an_a100s_limits(n):
    gpu = Gpu(processors=1)
    work = with_work_left(block(n, count=384 if n > 100 else 3840), at_size=10**14, at_bits=10**14)
    settled(FusedCuda(CuPy(gpu), 0), work)
    assert gpu.launches[-1].instructions / (n * work.count) <= 170
    assert gpu.launches[-1].bytes / (n * work.count) <= 30


@pytest.mark.parametrize(("model", "twice"), [("A100", False), ("L4", True)])
def test_a_simulated_clock_picks_the_kernel_and_the_verdict_serves_like_sizes(model, twice):
    gpu = Gpu(model=model)
    device = FusedCuda(CuPy(gpu), 0)
    settled(device, with_work_left(block(300, count=768), at_bits=10**14))
    assert len(gpu.compiled) == 3
    assert f"#define DRAW_TWICE {twice:d}" in gpu.launches[-1].code
    winner, before = gpu.launches[-1].code, len(gpu.launches)
    assert device.specialised(block(310).plan) == device.specialised(block(300).plan)
    device.compute(block(310))
    assert [launch.code for launch in gpu.launches[before:]] == [winner] * 2  # a self-check first


def test_only_the_work_that_is_left_earns_a_compilation():
    gpu, work = Gpu(), block(3, count=768)
    device = FusedCuda(CuPy(gpu), 0)
    device.compute(work)
    per_second = device._tuner._latest_rate
    settled(device, with_work_left(work, at_size=per_second, at_bits=per_second))
    assert len(gpu.compiled) == 1
    settled(device, with_work_left(work, at_size=per_second / 3, at_bits=60 * per_second))
    assert ["#define N " in code for code in gpu.compiled] == [False, False]
    settled(device, with_work_left(work, at_size=60 * per_second))
    assert "#define N 3" in gpu.launches[-1].code


def test_a_simulated_gpu_works_on_while_a_kernel_compiles():
    release, work = threading.Event(), with_work_left(block(3, count=768), at_size=10**14)
    gpu = Gpu(tamper=lambda ptx: ptx if "param_7" in ptx or release.wait(60) else None)
    device = FusedCuda(CuPy(gpu), 0)
    for _ in range(4):
        assert device.compute(work) == FusedCpu().compute(work)
    assert {future.done() for future in device._tuner._compiling.values()} == {False}
    release.set()
    settled(device, work)
    assert "#define N 3" in gpu.launches[-1].code


@pytest.mark.parametrize("spoilt", range(3 * tuning.TIMINGS))
def test_one_slow_timing_cannot_keep_a_slower_kernel(monkeypatch, spoilt):
    monkeypatch.setattr(tuning, "ThreadPoolExecutor", lambda *_: SimpleNamespace(submit=at_once))
    work = with_work_left(block(300), at_bits=10**14)
    specialised = FusedCuda(CuPy(Gpu()), 0).specialised(work.plan)
    tuner = Tuner(lambda variant: None, lambda plan: specialised)
    rates = dict(zip([Variant.for_any_size(work.plan), *specialised], [1, 1.2, 1.1], strict=True))
    tuner.choose(work)  # each call starts only as many compilations as there are threads
    for turn in range(15):
        chosen = tuner.choose(work)
        tuner.record(chosen, 300, rates[chosen] / (100 if turn == spoilt else 1))
    assert chosen == specialised[0]


@pytest.mark.parametrize(
    ("repetitions", "gpus", "widths"),
    [("paper", 8, range(6, 13)), ("paper", 1, range(3, 13)), (10**6, 1, [])],
)
def test_the_first_blocks_start_the_compilations_that_the_whole_run_repays(
    monkeypatch, repetitions, gpus, widths
):
    monkeypatch.setattr(tuning, "ThreadPoolExecutor", lambda *_: SimpleNamespace(submit=at_once))
    monkeypatch.setattr(tuning, "FIRST_RATE", 5e10)  # an A100's, as the docs estimate it
    state = Request(precision=parse_precision(repetitions, None)).applied_to(None)
    compiled, outlook = [], runner.outlook(state, gpus)
    tuner = Tuner(compiled.append, FusedCuda(CuPy(Gpu()), 0).specialised)
    for _ in range(20):
        tuner.choose(replace(block(2), outlook=outlook))
    work = {(each.n - 1).bit_length(): each.at_bits for each in outlook}
    found = [work[variant.bits] for variant in compiled if not variant.constants]
    assert found == sorted(found, reverse=True)
    assert {variant.bits for variant in compiled} == set(widths)


@pytest.mark.parametrize(("cores", "threads"), [(1, 1), (6, 3), (64, 8)])
def test_no_compilation_is_queued_to_hold_up_the_exit(monkeypatch, cores, threads):
    monkeypatch.setattr(tuning, "usable_cores", lambda: cores)
    monkeypatch.setattr(tuning, "FIRST_RATE", 1e9)
    state = Request(precision=parse_precision("paper", None)).applied_to(None)
    release = threading.Event()
    tuner = Tuner(lambda _: release.wait(60), FusedCuda(CuPy(Gpu()), 0).specialised)
    for _ in range(3):
        tuner.choose(replace(block(2), outlook=runner.outlook(state, 1)))
    started = len(tuner._compiling)
    release.set()
    assert started == threads


def at_once(function, *arguments):
    (done := Future()).set_result(function(*arguments))
    return done


def test_a_small_block_takes_little_scratch():
    gpu, work = Gpu(), block(3000, count=5)
    FusedCuda(CuPy(gpu), 0)._launch(work, Variant(2))
    assert gpu.launches[-1].scratch.nbytes < 128 * 2 * 3000 * 4


def test_many_sizes_share_one_compilation():
    gpu = Gpu()
    device = FusedCuda(CuPy(gpu), 0)
    for n in 2, 30, 200:
        device.compute(block(n))
    assert len(gpu.compiled) == 1


def test_launches_fill_the_device_and_coalesce():
    gpu = Gpu()
    device = FusedCuda(CuPy(gpu), 0)
    device.compute(block(20, count=2000))
    assert device.grain(20) == 2 * 384  # two multiprocessors, limited by their registers
    assert gpu.launches[-1].blocks == 6
    thread = gpu.launches[-1].scratch
    thread = thread[thread >= 0]
    assert len(thread) >= 768 * 40
    assert (np.diff(thread.reshape(-1, 32), axis=1) == 1).all()  # a warp has adjacent words


def test_a_block_is_cut_before_a_thread_could_overflow(monkeypatch):
    monkeypatch.setattr(fused_cuda, "MOST_PER_THREAD", 2)
    gpu, work = Gpu(), block(5, count=4000)
    assert FusedCuda(CuPy(gpu), 0).compute(work) == FusedCpu().compute(work)
    assert [launch.count for launch in gpu.launches[-3:]] == [1536, 1536, 928]


@pytest.mark.parametrize("gpu", [Gpu(free=250_000), Gpu(largest=250_000)])
def test_scratch_fits_the_memory(gpu):
    work = block(100, count=1000)
    assert FusedCuda(CuPy(gpu), 0).compute(work) == FusedCpu().compute(work)
    assert gpu.launches[-1].scratch.nbytes <= 250_000


def test_begun_on_two_simulated_gpus_and_finished_on_the_cpu(install, file, tmp_path, small_blocks):
    install(Gpu(80), Gpu(120))
    begun = madgpu.simulate(file, **RUN | {"repetitions": 9001}, device="cuda")
    assert set(begun.devices) == {"cuda:0 Simulated sm_80", "cuda:1 Simulated sm_120"}
    madgpu.simulate(file, **RUN, device="cpu")
    madgpu.simulate(tmp_path / "cpu.h5", **RUN, device="cpu")
    assert sums_in(file) == sums_in(tmp_path / "cpu.h5")
    report = madgpu.crosscheck(file)
    assert report.passed
    assert len(re.findall(r"ok +cuda:\d .* at 2 sizes, were replayed", str(report))) == 2


@pytest.mark.parametrize("device", ["cuda", "auto"])
def test_a_slightly_wrong_device_is_refused(install, invoke, file, device):
    install(Gpu(), Gpu(tamper=one_bit_off))
    done = invoke("run", file, "--n", 10, "--device", device)
    assert done.exit_code == 1
    assert re.search("cuda:1 .* failed its self-check.*--engine array", done.stderr)
    assert not file.exists()
    assert re.search("FAILED cuda:1 .* failed its self-check", str(madgpu.doctor()))


def test_auto_says_why_it_passes_over_a_gpu(install, invoke, file):
    install(Gpu(), Gpu(largest=0))
    done = invoke("run", file, "--n", 10, "--repetitions", 500)
    assert "Passing over cuda:1 Simulated sm_80: out of GPU memory" in done.stderr
    assert list(madgpu.load(file).devices) == ["cuda:0 Simulated sm_80"]


def test_a_wrong_second_kernel_stores_nothing(install, file, tmp_path, monkeypatch, small_blocks):
    has_worked = threading.Event()

    def note_a_block(launch, limbs):
        if launch > 3:  # after the self-check, the trial and the first block
            has_worked.set()

    def spoil_the_second_kernel(ptx):
        if "param_7" in ptx:  # the kernel for any size
            return ptx
        assert has_worked.wait(60)
        return one_bit_off(ptx)

    monkeypatch.setattr(tuning, "LEAST_USE_SECONDS", 0)
    monkeypatch.setattr(Tuner, "_seconds_of_use", lambda self, variant, *_: bool(variant.constants))
    install(Gpu(tamper=spoil_the_second_kernel, after_launch=note_a_block))
    with pytest.raises(madgpu.MadgpuError, match="self-check"):
        madgpu.simulate(file, n=3, repetitions=10**9, device="cuda", max_time=90)
    madgpu.simulate(tmp_path / "cpu.h5", n=3, repetitions=repetitions_in(file), device="cpu")
    assert sums_in(file) == sums_in(tmp_path / "cpu.h5")


def test_crosscheck_catches_a_wrong_block(install, invoke, file, small_blocks):
    def one_unit_more(launch, limbs):
        limbs[10, 0] += launch == 3  # after the self-check and the trial

    install(Gpu(after_launch=one_unit_more))
    madgpu.simulate(file, n=5, repetitions=5000, device="cuda")
    done = invoke("crosscheck", file)
    assert done.exit_code == 1
    assert re.search(r"FAILED n = 5: repetitions 0 to \d+ from cuda:0", done.stdout)


def test_a_device_that_fails_leaves_a_checkpoint_that_resumes(
    install, invoke, file, tmp_path, small_blocks
):
    def fail(launch, limbs):
        if launch > 5:
            raise cupy.cuda.runtime.CUDARuntimeError(719)

    install(Gpu(after_launch=fail))
    done = invoke("run", file, "--n", RUN["n"], "--repetitions", RUN["repetitions"], "--seed", SEED)
    assert done.exit_code == 1
    assert "cuda:0 Simulated sm_80: cudaErrorLaunchFailure" in done.stderr
    assert 0 < repetitions_in(file) < 2 * RUN["repetitions"]
    assert invoke("resume", file, "--device", "cpu").exit_code == 0
    madgpu.simulate(tmp_path / "cpu.h5", **RUN, device="cpu")
    assert sums_in(file) == sums_in(tmp_path / "cpu.h5")


def test_a_watchdog_is_named_by_doctor_and_when_it_ends_a_launch(
    install, invoke, file, small_blocks
):
    def end_a_launch(launch, limbs):
        if launch > 6:
            raise cupy.cuda.runtime.CUDARuntimeError(702)

    install(Gpu(), Gpu(has_watchdog=True))
    assert re.findall(r"note +(cuda:\d).* a watchdog", str(madgpu.doctor())) == ["cuda:1"]
    install(Gpu(after_launch=end_a_launch))
    done = invoke("run", file, "--n", RUN["n"], "--repetitions", RUN["repetitions"])
    assert done.exit_code == 1 and re.search("watchdog ended .* on the CPU", done.stderr)
    assert invoke("resume", file, "--device", "cpu").exit_code == 0


def test_choosing_gpus(install):
    install(Gpu(), Gpu())
    assert list(madgpu.simulate(n=5, repetitions=9, device="cuda:1").devices) == [
        "cuda:1 Simulated sm_80"
    ]
    with pytest.raises(madgpu.MadgpuError, match="no cuda:2"):
        madgpu.simulate(n=5, device="cuda:0,2")


@pytest.mark.parametrize("device", ["cuda:1", "auto"])
def test_a_busy_simulated_gpu_0_is_left_alone(install, device):
    install(Gpu(busy=True), Gpu())
    results = madgpu.simulate(n=5, repetitions=999, device=device)
    assert list(results.devices) == ["cuda:1 Simulated sm_80"]


def test_only_the_simulated_gpus_asked_for_are_opened(install):
    double = install(Gpu(), Gpu(), Gpu())
    madgpu.simulate(n=5, repetitions=999, device="cuda:1")
    assert [gpu.opened for gpu in double.gpus] == [False, True, False]
    assert double.asarray([1])._index == 0  # the caller's current GPU is as it was


@pytest.mark.parametrize(
    ("status", "driver", "remedy"),
    [
        (35, 0, "no NVIDIA driver"),
        (35, 12020, "(CUDA 12.2) is too old"),
        (100, 13000, "CUDA_VISIBLE_DEVICES"),
        (46, 13000, "exclusive mode"),
        (802, 13000, "Fabric Manager"),
        (803, 13000, "reboot"),
        (804, 13000, "cuda-compat"),
        (999, 13000, "nvidia-smi"),
        (3, 13000, "spawn"),
    ],
)
def test_each_driver_failure_has_a_remedy(install, invoke, file, status, driver, remedy):
    install(status=status, driver=driver)
    for done in invoke("doctor"), invoke("run", file, "--device", "cuda"):
        assert done.exit_code == 1
        assert remedy in done.output
        assert "madgpu doctor" not in done.output


@pytest.mark.parametrize(
    ("error", "remedy"),
    [
        (RuntimeError("CuPy failed to load libnvrtc.so.13"), "toolkit is missing"),
        (RuntimeError("Failed to find CUDA headers."), "toolkit is missing"),
        (ImportError("libcurand.so.10: cannot open shared object file"), "toolkit is missing"),
        (Exception("nvrtc: error: invalid value for --gpu-architecture"), "cuda12 extra"),
        (cupy.cuda.driver.CUDADriverError.__new__(cupy.cuda.driver.CUDADriverError), "nvidia-smi"),
        (MemoryError(), "out of GPU memory"),
    ],
)
def test_each_toolkit_failure_has_a_remedy(install, error, remedy):
    def fail(ptx):
        raise error

    install(Gpu(tamper=fail))
    assert remedy in str(madgpu.doctor())


def test_doctor_names_two_cupy_wheels(monkeypatch):
    assert len(cuda.cupy_wheels()) == 1
    monkeypatch.setattr(cuda, "cupy_wheels", lambda: ["cupy-cuda12x", "cupy-cuda13x"])
    assert "overwrite each other" in str(madgpu.doctor())


@pytest.mark.skipif(cupy.cuda.runtime.driverGetVersion() > 0, reason="this machine has a driver")
def test_the_real_cupy_without_a_driver(file):
    refused, doctor = command("run", file, "--n", 5, "--device", "cuda"), command("doctor")
    assert (refused.returncode, doctor.returncode) == (1, 1)
    assert "no NVIDIA driver" in refused.stderr
    assert "no NVIDIA driver" in doctor.stdout
    assert not list(file.parent.iterdir())
    auto = command("run", file, "--n", 5, "--repetitions", 1000)
    assert auto.returncode == 0
    assert re.search("Not using a GPU: no NVIDIA driver.*\nRunning .* on cpu", auto.stderr)


def test_an_unusable_cupy_cache_is_named(monkeypatch, file):
    file.touch()
    monkeypatch.setenv("CUPY_CACHE_DIR", str(file / "cache"))
    assert "CUPY_CACHE_DIR" in command("doctor").stdout


# The real CuPy compiles and caches a kernel. Only loading it would need a driver.
COMPILING = """
import os, resource
from unittest import mock
from madgpu._engines import cuda
def fill_the_disk():
    resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))
{before}
cupy = cuda.import_cupy()
{after}
compiler = cupy.cuda.compiler
compiler.function = mock.Mock()
compiler._get_arch_for_options_for_nvrtc = lambda arch=None: ("-arch=sm_80", "cubin")
with cuda.explained(cupy):
    compiler._compile_module_with_cache('extern "C" __global__ void f() {{}}', (), arch="80")
print("compiled")
"""


@pytest.mark.parametrize(
    ("before", "after", "said"),
    [
        ("", "", "compiled"),
        ("os.environ['CUPY_CACHE_DIR'] = '/proc'", "", "compiled"),  # read-only even for root
        ("fill_the_disk()", "", "compiled"),
        ("", "fill_the_disk()", "CuPy cannot write to its cache, .*CUPY_CACHE_IN_MEMORY=1"),
        ("os.environ['CUPY_CACHE_IN_MEMORY'] = '1'", "fill_the_disk()", "compiled"),
    ],
)
def test_a_cupy_cache_that_takes_nothing(tmp_path, monkeypatch, before, after, said):
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    code = COMPILING.format(before=before, after=after)
    done = subprocess.run([sys.executable, "-Bc", code], capture_output=True, text=True)
    assert re.search(said, done.stdout or done.stderr.splitlines()[-1]), done.stderr
    assert before or after or [*tmp_path.glob("*.cubin")]
