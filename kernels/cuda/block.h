// What every GPU kernel does with a block of repetitions. The host defines THREADS (per thread
// block), SLOTS, and the variant: see madgpu/_engines/variants.py.

#include "../plan.h"
#include "lanes.h"

#include "selection.h"

#include "../repetition.h"

#include "../parent.h"

constexpr int SUMS = count_sums(OTHERS);

// Adds repetitions [first, first + count) to `limbs`: the low 32 bits of each sum, then the rest.
// Each limb is spread over SLOTS neighbours, so that a warp's atomic additions do not collide.
// The host keeps count within MOST_PER_SUM per thread.
template <class Memory>
INLINE void simulate_block(const Plan& plan, u64 seed, u64 first, u64 count, const Memory& memory,
                           u64* limbs) {
    const u32 thread = blockIdx.x * THREADS + threadIdx.x;
    if (thread >= count) return;
    ALWAYS_UNROLL
    for (int k = 0; k < SUMS; ++k) memory.sums[k] = 0;
    for (u64 k = thread; k < count; k += gridDim.x * THREADS) {
        if constexpr (KIND != NORMAL_RUN)
            add_parent_repetition(plan, seed, first + k, 1.0f, memory);
        else
            add_repetition(plan, seed, first + k, 1.0f, memory);
    }

    limbs += threadIdx.x % SLOTS;
    ALWAYS_UNROLL
    for (int k = 0; k < SUMS; ++k) {
        const Wide sum = memory.sums[k];
        atomicAdd(limbs + k * SLOTS, sum & 0xFFFFFFFFull);
        atomicAdd(limbs + (SUMS + k) * SLOTS, sum >> 32);
    }
}
