"""The kernels under the real NVRTC, and the product's names against the real CuPy."""

import ast
import re
from functools import reduce

import cupy
import pytest

from madgpu._engines import cuda_source, fused_cuda, plan, sums
from madgpu._engines.cuda_source import OPTIONS, any_size_source, one_size_source

from support import nvrtc, ptx
from support.helpers import ROOT, block


@pytest.mark.parametrize("architecture", [75, 80, 89, 90, 120])
@pytest.mark.parametrize("n", [2, 16, fused_cuda.LARGEST_IN_REGISTERS, "any"])
def test_kernels_need_no_local_memory(n, architecture):
    source = any_size_source(2) if n == "any" else one_size_source(block(n).plan)
    used = nvrtc.resources(source, OPTIONS, architecture)
    assert (used["spills"], used["stack"]) == (0, 0)


def test_local_memory_would_be_noticed():
    source = one_size_source(block(16).plan).replace(
        '#define UNROLL _Pragma("unroll")', '#define UNROLL _Pragma("unroll 1")'
    )
    assert nvrtc.resources(source, OPTIONS, 80)["stack"] > 0


def test_python_and_the_kernel_share_their_constants():
    source = cuda_source.any_size_source(2)
    assert "#include" not in source
    assert f"FRACTION_BITS = {sums.FRACTION_BITS};" in source
    assert f"MOST_OTHERS = {plan.MOST_OTHERS};" in source
    assert (
        1 << int(re.search(r"MOST_PER_LANE = 1 << (\d+);", source)[1]) == fused_cuda.MOST_PER_THREAD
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
        (cupy.cuda.Device, "attributes"),
        (cupy.cuda.MemoryPool, "free_all_blocks"),
        (cupy.random.RandomState, "standard_normal"),
    ]:
        assert hasattr(owner, attribute)
    for name in (
        "MultiProcessorCount",
        "MaxThreadsPerMultiProcessor",
        "MaxRegistersPerMultiprocessor",
    ):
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
