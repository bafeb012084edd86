"""Not a test: what the GPU kernels cost, as far as that can be known without a GPU.

    python tests/gpu_estimate.py

Prints compile times, and the PTX instructions and scratch bytes per normal, counted by executing
the PTX on the CPU.
"""

import time

from madgpu._engines import fused_cuda
from madgpu._engines.cuda_source import OPTIONS

from support import nvrtc
from support.cupy_double import CuPy, Gpu
from support.helpers import block


def main():
    print("kernel       n  compile s  registers  instructions  bytes")
    for own, n in (True, 10), (True, 48), (False, 10), (False, 100), (False, 1000):
        fused_cuda.SPECIALISE_AFTER, gpu = 0 if own else 10**30, Gpu(80)
        work = block(n, count=10**6 // n)
        fused_cuda.FusedCuda(CuPy(gpu), 0).compute(work)
        start = time.perf_counter()
        registers = nvrtc.resources(f"// {time.time()}\n{gpu.compiled[0]}", OPTIONS, 80)[
            "registers"
        ]
        seconds, launch, normals = time.perf_counter() - start, gpu.launches[-1], n * work.count
        print(
            f"{'own' if own else 'shared':7} {n:6} {seconds:10.1f} {registers:10} "
            f"{launch.instructions / normals:13.0f} {launch.bytes / normals:6.0f}"
        )


if __name__ == "__main__":
    main()
