"""The simulation on a physical GPU."""

from functools import partial

from benchmarks.timing import checked, nanoseconds
from madgpu._engines import cuda, fused_cuda
from madgpu._engines.array_cuda import ArrayCuda
from madgpu._engines.plan import make_plan
from madgpu._engines.variants import Variant
from madgpu._theory.estimators import STANDARD


def gpu() -> None:
    cupy = cuda.import_cupy()
    cuda.count_gpus(cupy)
    print(f"{cuda.gpu_name(cupy, 0)}, ns per normal")
    device = fused_cuda.FusedCuda(cupy, 0)
    for n in 10, 50, 100, 300, 1000:
        [array] = nanoseconds(checked(ArrayCuda(cupy, 0).compute, "array", n, 10**8), turns=5)
        for variant in Variant(2), *device.specialised(make_plan(n, STANDARD, "fused")):
            compute = partial(device.compute, variant=variant)
            [fused] = nanoseconds(checked(compute, "fused", n, 2 * 10**9), turns=5)
            print(
                f"n = {n}, {variant}: {fused:.4f}. CuPy's array engine over it: {array / fused:.0f}"
            )
