"""The kernels under the real NVRTC."""

import re
from dataclasses import replace

import numpy as np
import pytest

from madgpu._engines import fused_cuda, plan, sums
from madgpu._engines.variants import LARGEST_IN_REGISTERS, OPTIONS, THREADS, Variant, specialised
from madgpu._simulation.parsing import parse_estimators

from support import nvrtc, ptx
from support.cupy_double import INEXACT, MODELS, limits
from support.helpers import block
from support.ptx.instructions import UnknownInstruction, translate_instruction


def variants(n, model="A100", names="hd,thd-sqrt"):
    return specialised(block(n, estimators=parse_estimators(names)).plan, limits(model))


KINDS = {
    "any size": Variant(2),
    "shared": variants(LARGEST_IN_REGISTERS)[0],
    "registers": variants(LARGEST_IN_REGISTERS)[1],
    "mixed": variants(LARGEST_IN_REGISTERS, "T4")[1],
    "tallied": replace(variants(100)[0], tallied=True),
    "scratch": variants(1000)[0],
}


@pytest.mark.parametrize(
    "architecture",
    [80, pytest.param(75, marks=pytest.mark.slow), pytest.param(120, marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("kind", KINDS)
def test_kernels_need_no_local_memory(kind, architecture):
    used = nvrtc.resources(KINDS[kind].source(), OPTIONS, architecture)
    assert (used["spills"], used["stack"]) == (0, 0)


@pytest.mark.slow
def test_nor_do_they_with_many_estimators():
    used = nvrtc.resources(Variant(5).source(), OPTIONS, 89)
    assert (used["spills"], used["stack"]) == (0, 0)


def test_local_memory_would_be_noticed():
    source = variants(16)[-1].source().replace("bounds__(THREADS, 2)", "bounds__(THREADS, 12)")
    assert nvrtc.resources(source, OPTIONS, 80)["spills"] > 0


@pytest.mark.parametrize("model", MODELS)
def test_256_threads_fit_on_a_multiprocessor(model):
    for n in *range(2, 200, 7), 300, 1000, 3000, 100_000:
        for variant in variants(n, model):
            shared = variant.floats(block(n).plan)[0]
            assert THREADS * fused_cuda._resident_blocks(limits(model, 1), 255, shared) >= 256
    assert fused_cuda._resident_blocks(limits(model, 1), 255, 400) == 1


def test_python_and_the_kernel_share_their_constants():
    source = Variant(2).source()
    assert "#include" not in source
    assert f"FRACTION_BITS = {sums.FRACTION_BITS};" in source
    assert f"MOST_OTHERS = {plan.MOST_OTHERS};" in source
    assert (
        1 << int(re.search(r"MOST_PER_SUM = 1 << (\d+);", source)[1]) == fused_cuda.MOST_PER_THREAD
    )


@pytest.mark.parametrize("instruction", ["wgmma.fence.sync.aligned", "add.cc.u32 %r1, %r2, %r3"])
def test_an_unknown_instruction_raises(instruction):
    with pytest.raises(UnknownInstruction):
        translate_instruction(instruction)


@pytest.mark.parametrize(
    ("body", "problem"),
    [("p[threadIdx.x + 1] = 1", "outside every array"), ("p[0] = threadIdx.x", "a race")],
)
def test_the_executor_notices_a_wrong_access(body, problem):
    code = nvrtc.ptx(f'extern "C" __global__ void k(int* p) {{ {body}; }}', OPTIONS, 80)
    with pytest.raises(AssertionError, match=problem):
        ptx.launch(code, "k", 1, 4, [np.zeros(4, np.int32)])


@pytest.mark.parametrize(
    ("value", "options"), [("__logf(*p)", OPTIONS), ("*p + p[1]", ("--std=c++17",))]
)
def test_a_rounding_that_could_differ_on_a_gpu_would_be_noticed(value, options):
    code = f'extern "C" __global__ void k(float* p) {{ *p = {value}; }}'
    assert INEXACT.search(nvrtc.ptx(code, options, 80))
