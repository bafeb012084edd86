"""The kernels under the real NVRTC, and the product's names against the real CuPy."""

import ast
import re
from dataclasses import replace
from functools import reduce

import cupy
import pytest

from madgpu._engines import fused_cuda, plan, sums
from madgpu._engines.variants import LARGEST_IN_REGISTERS, OPTIONS, THREADS, Variant, specialised
from madgpu._simulation.parsing import parse_estimators

from support import nvrtc, ptx
from support.cupy_double import MODELS, limits
from support.helpers import ROOT, block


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


@pytest.mark.parametrize("architecture", [75, 80, 120])
@pytest.mark.parametrize("kind", KINDS)
def test_kernels_need_no_local_memory(kind, architecture):
    used = nvrtc.resources(KINDS[kind].source(), OPTIONS, architecture)
    assert (used["spills"], used["stack"]) == (0, 0)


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


def cupy_names():
    """Each dotted name that the product reads from `cupy` or `xp`."""
    for path in (ROOT / "madgpu").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            text = ast.unparse(node) if isinstance(node, ast.Attribute) else ""
            if match := re.fullmatch(r"(?:self\.)?_?(?:cupy|xp)\.([\w.]+)", text):
                yield match[1]


def test_every_name_exists_in_the_real_cupy():
    names = set(cupy_names())
    assert {"RawModule", "cuda.runtime.memGetInfo", "random.RandomState", "rint"} <= names
    for name in names:
        if not name.startswith("cuda.curand"):  # loading it needs cuRAND's library
            reduce(getattr, name.split("."), cupy)
    binary = next((ROOT / cupy.__path__[0]).parent.glob("cupy_backends/cuda/libs/curand*.so"))
    assert b"CURAND_RNG_PSEUDO_PHILOX4_32_10" in binary.read_bytes()
    for owner, attribute in [
        (cupy.RawModule, "get_function"),
        (cupy.RawKernel, "num_regs"),
        (cupy.RawKernel, "max_dynamic_shared_size_bytes"),
        (cupy.cuda.Device, "use"),
        (cupy.cuda.Event, "record"),
        (cupy.cuda.Event, "synchronize"),
        (cupy.cuda.Device, "attributes"),
        (cupy.cuda.MemoryPool, "free_all_blocks"),
        (cupy.random.RandomState, "standard_normal"),
    ]:
        assert hasattr(owner, attribute)
    for name in limits("A100"):
        assert hasattr(cupy.cuda.runtime, f"cudaDevAttr{name}")


@pytest.mark.parametrize(
    "instruction",
    [
        "bar.sync 0",
        "lg2.approx.ftz.f32 %f1, %f2",
        "add.ftz.f32 %f1, %f2, %f3",
        "ld.local.f32 %f1, [%rd1]",
        "trap",
    ],
)
def test_an_unknown_instruction_raises(instruction):
    with pytest.raises(ptx.UnknownInstruction):
        ptx.translate_instruction(instruction)
