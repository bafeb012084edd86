"""The simulation on a physical GPU."""

from benchmarks.timing import checked, nanoseconds
from madgpu._engines import cuda, fused_cuda
from madgpu._engines.array_cuda import ArrayCuda


def gpu() -> None:
    cupy = cuda.import_cupy()
    cuda.count_gpus(cupy)
    print(f"{cuda.gpu_name(cupy, 0)}, ns per normal")
    print("     n  shared kernel  own kernel  CuPy array  array/fused")
    for n in 10, 32, 100, 1000:
        fused = []
        for threshold in 10**30, 0:  # above n = 48, both are the shared kernel
            fused_cuda.SPECIALISE_AFTER = threshold
            fused += nanoseconds(
                checked(fused_cuda.FusedCuda(cupy, 0), "fused", n, 2 * 10**9), turns=5
            )
        [array] = nanoseconds(checked(ArrayCuda(cupy, 0), "array", n, 10**8), turns=5)
        print(f"{n:6} {fused[0]:14.4f} {fused[1]:11.4f} {array:11.4f} {array / min(fused):12.0f}")
