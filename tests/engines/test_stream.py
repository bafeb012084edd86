"""Every kernel gives the sums of the first release, which tests/data/stream1.csv records.

MADGPU_LONG=1 compares 1.1e10 normals on each CPU build, and 1.2e9 in PTX.
"""

import csv
import os

import pytest
from stream_sums import SIZES, block, digest

from madgpu._engines import _native
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.fused_cuda import FusedCuda
from madgpu._engines.variants import OPTIONS, Variant

from support import nvrtc
from support.cupy_double import CuPy, Gpu
from support.helpers import DATA

LONG = bool(os.environ.get("MADGPU_LONG"))
RELEASED = {int(r["n"]): r for r in csv.DictReader((DATA / "stream1.csv").read_text().split())}


@pytest.mark.parametrize("name", _native.instruction_sets())
def test_the_cpu(name):
    length = "short" if name == "portable" else "long" if LONG else "middling"
    for n in SIZES:
        assert digest(FusedCpu(name).compute(block(n, length))) == RELEASED[n][length]


@pytest.mark.parametrize("n", SIZES if LONG else [3, 100, 300, 1000, 100_000])
def test_every_variant_in_ptx(n):
    device, length = FusedCuda(CuPy(Gpu()), 0), "middling" if LONG else "short"
    work = block(n, length)
    for variant in Variant(2), *device.specialised(work.plan):
        assert digest(device._launch(work, variant)) == RELEASED[n][length], variant


@pytest.mark.cuda12
@pytest.mark.parametrize("n", [3, 1000])
def test_the_ptx_of_the_cuda12_extra(n):
    assert "Cuda compilation tools, release 12." in nvrtc.ptx(Variant(2).source(), OPTIONS, 80)
    test_every_variant_in_ptx(n)
