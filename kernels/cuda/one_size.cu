// The kernel for one small n. The host defines N, WINDOWS and WEIGHTS, every loop over ranks
// unrolls, and the sample stays in registers.

#define UNROLL _Pragma("unroll")
// NVRTC decides how to unroll before it has read the windows, so the bound must be a literal.
#define FOR_RANKS(i, first, last) UNROLL for (int i = 0; i < N; ++i) if (i >= first && i < last)

#include "block.h"

extern "C" __global__ void __launch_bounds__(THREADS)
    simulate(u64 seed, u64 first, u64 count, u64* __restrict__ limbs) {
    const Window windows[] = WINDOWS;
    const float weights[] = WEIGHTS;
    Float x[N], sorted[N];
    simulate_block(Plan{N, OTHERS, windows, weights}, seed, first, count, x, sorted, limbs);
}
