"""The builds that this processor may be unable to run, under emulation."""

import shutil
import subprocess
from itertools import product

import numpy as np
import pytest

from madgpu._engines import _native
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.sums import Sums, count_products, from_limbs
from madgpu._estimators import HD, PAIRWISE

from support.helpers import ROOT, block

EMULATED, CPU = ROOT / "tests" / "support" / "emulated", ROOT / "kernels" / "cpu"
BUILDS = {
    # The optimiser would take minutes over the emulated intrinsics.
    "avx512": (["c++", "-O0", "-w", f"-I{EMULATED}", "-DTARGET=AVX512", CPU / "avx512.cpp"], []),
    "aarch64": (
        ["aarch64-linux-gnu-g++", "-O3", "-static", "-DTARGET=PORTABLE", CPU / "portable.cpp"],
        ["qemu-aarch64"],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILDS)
def test_the_sums_are_this_processors(name, tmp_path):
    if name in _native.instruction_sets():
        assert FusedCpu(name).compute(block(17)) == FusedCpu("portable").compute(block(17))
        return
    (build, emulator), program = BUILDS[name], tmp_path / name
    if missing := [tool for tool in (build[0], *emulator) if not shutil.which(tool)]:
        pytest.skip(f"needs {missing}")
    flags = ["-std=c++17", "-ffp-contract=off", "-fno-math-errno", f"-I{CPU}"]
    subprocess.run([*build, *flags, EMULATED / "main.cpp", "-o", program], check=True)
    for n, parent in *product([2, 3, 17, 100, 3000], [None]), (3, "cauchy"), (100, "expon"):
        span = 2**63 + 5, 2**32 - 50, 20_000 // n + 11
        work = block(n, *span, "fused", (HD, *PAIRWISE), True, parent)
        plan, size = work.plan, 2 * count_products(4)
        numbers = [n, 4, plan.pairwise, plan.sampling.kernel_kind, *span]
        numbers += [len(plan.kernel_bins), *plan.kernel_bins]
        text = " ".join(map(str, [*numbers, *plan.windows.flat, *plan.kernel_weights.tolist()]))
        limbs = subprocess.check_output([*emulator, program], input=text, text=True).split()
        limbs = list(map(int, limbs))
        assert Sums.of(from_limbs(limbs[:size]), np.array(limbs[size:])) == FusedCpu().compute(work)
