"""For a machine with a physical GPU: `make test-gpu`. Without one, these fail."""

import numpy as np
import pytest

import madgpu
from madgpu._engines import cuda, fused_cuda
from madgpu._engines.fused_cpu import FusedCpu

from support.helpers import agrees, block, reference

pytestmark = pytest.mark.gpu


def test_doctor():
    cuda.count_gpus(cuda.import_cupy())
    assert madgpu.doctor().passed


@pytest.mark.parametrize("n", [2, 3, 16, 17, 50, 100, 300, 3000, 100_000])
def test_every_kernel_gives_the_cpus_sums_on_every_gpu(n):
    cupy, work = cuda.import_cupy(), block(n, 2**63 + 1, 2**32 - 999, 10**8 // n + 7)
    for index in range(cuda.count_gpus(cupy)):
        device = fused_cuda.FusedCuda(cupy, index)
        for variant in None, *device.specialised(work.plan):
            assert device.compute(work, variant) == FusedCpu().compute(work)


@pytest.mark.parametrize("engine", ["fused", "array"])
def test_a_run_agrees_and_passes_its_crosscheck(file, engine):
    for row in madgpu.simulate(file, n="3,45,1000", target_se=3e-5, engine=engine, device="cuda"):
        assert agrees(row.factor, row.se, *reference(row.n, row.estimator))
    assert madgpu.crosscheck(file, max_time=20).passed


def test_the_library_on_cupy_arrays():
    cupy, x = cuda.import_cupy(), np.random.default_rng(0).standard_normal((50, 20))
    x[x > 2] = np.nan
    for data in x, np.nan_to_num(9 * x).astype(int):
        for function in madgpu.mad, lambda a, **options: madgpu.quantile(a, [0.1, 0.5], **options):
            result = function(cupy.asarray(data), axis=1, nan_policy="omit")
            np.testing.assert_allclose(
                result.get(), function(data, axis=1, nan_policy="omit"), atol=1e-12
            )
