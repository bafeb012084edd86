// What both GPU kernels do with a block of repetitions. The host defines THREADS (per thread
// block), OTHERS (Plan::others) and SLOTS; the including file defines UNROLL.

#include "../plan.h"
#include "lanes.h"

#include "../coefficients.h"
#include "../normal.h"
#include "../philox.h"
#include "../repetition.h"

// Adds repetitions [first, first + count) to `limbs`: the low 32 bits of each sum, then the rest.
// Each limb is spread over SLOTS neighbours, so that a warp's atomic additions do not collide.
// The host keeps count within MOST_PER_LANE per thread.
template <class Ranks>
INLINE void simulate_block(const Plan& plan, u64 seed, u64 first, u64 count, Ranks& x,
                           Ranks& sorted, u64* limbs) {
    constexpr int SUMS = count_sums(OTHERS);
    Wide sums[SUMS] = {};
    for (u64 k = blockIdx.x * THREADS + threadIdx.x; k < count; k += gridDim.x * THREADS)
        add_repetition(plan, seed, first + k, 1.0f, x, sorted, sums);

    if (sums[0] == 0) return;
    limbs += threadIdx.x % SLOTS;
    ALWAYS_UNROLL
    for (int k = 0; k < SUMS; ++k) {
        atomicAdd(limbs + k * SLOTS, sums[k] & 0xFFFFFFFFull);
        atomicAdd(limbs + (SUMS + k) * SLOTS, sums[k] >> 32);
    }
}
