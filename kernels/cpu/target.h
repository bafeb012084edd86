// What each instruction set's build of the kernel offers to the Python module.

#include <utility>  // for lanes.h, which is included inside a namespace

#include "../plan.h"

struct Target {
    const char* name;
    int lanes;

    // Adds repetitions [first, first + count) to `limbs`: the low 32 bits of each sum, then the
    // rest, then any tallies. `scratch` is 64-byte aligned, with n + 2^bits floats per lane.
    using Simulate = void(const Plan&, u64 seed, u64 first, u64 count, void* scratch, u64* limbs);
    Simulate* simulate[KINDS_OF_RUN];

    // The kernel's parts on their own, for tests and the benchmark.
    void (*philox)(const u32* counter, u64 key, u32* words);
    u32 (*draw_only)(int n, u64 seed, u64 count);
    void (*exponential)(const u32* words, u32* out);  // one value per lane
    void (*normal_quantile)(const float* p, const float* q, float* out);
};

extern const Target AVX512, AVX2, PORTABLE;
