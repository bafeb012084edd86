// The kernel for one small n. The host defines N, WINDOWS and WEIGHTS, every loop over ranks
// unrolls, and everything stays in registers.

#define UNROLL_RANKS ALWAYS_UNROLL
// NVRTC decides how to unroll before it has read the windows, so the bound must be a literal.
#define FOR_RANKS(i, first, last) \
    ALWAYS_UNROLL for (int i = 0; i < N; ++i) if (i >= first && i < last)

constexpr int MOST_STAGES = WHOLE_STAGES, RANKS_AT_ONCE = 2;

#include "block.h"

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    simulate(u64 seed, u64 first, u64 count, u64* __restrict__ limbs) {
    const Window windows[] = WINDOWS;
    const float weights[] = WEIGHTS;
    Float x[1 << BITS], room[1 << BITS];
    Wide sums[SUMS];
    const Memory<Float*, Float*, Wide*> memory{x, room, 0, sums};
    simulate_block(Plan{N, BITS, OTHERS, windows, weights}, seed, first, count, memory, limbs);
}
