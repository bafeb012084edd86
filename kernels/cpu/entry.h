// The CPU's entry points. Each instruction set's file includes this inside an unnamed namespace,
// so that the linker can never swap one build's function for another's.

#include "lanes.h"

#include "counter.h"
#include "selection.h"

#include "../repetition.h"

#include "../parent.h"

template <class Lanewise>
INLINE Lanewise load(const void* values) {
    Lanewise result;
    __builtin_memcpy(result.part, values, sizeof result);
    return result;
}

template <class Lanewise>
INLINE void store(void* values, Lanewise source) {
    __builtin_memcpy(values, source.part, sizeof source);
}

INLINE Int lane_numbers() {
    u32 numbers[LANES];
    for (int lane = 0; lane < LANES; ++lane) numbers[lane] = lane;
    return load<Int>(numbers);
}

INLINE Wide indices_from(u64 first) {
    return Wide(first) + (widen(lane_numbers()) & Wide(0xFFFFFFFFull));
}

template <bool HAS_PARENT>
__attribute__((flatten)) void simulate(const Plan& given, u64 seed, u64 first, u64 count,
                                       void* scratch, u64* limbs) {
    const Plan plan = given;
    Float* x = static_cast<Float*>(scratch);
    const Float lane = to_float(lane_numbers());
    const int size = count_sums(plan.others);
    Wide index = indices_from(first);
    Sum sums[count_sums(MOST_OTHERS)];
    Tallies tallies{limbs + 2 * size};
    Tallies* const if_asked = plan.bins ? &tallies : nullptr;
    const Memory<Float*, Float*, Sum*> memory{x, x + plan.n, 0, sums, if_asked};

    for (u64 done = 0; done < count;) {
        for (int k = 0; k < size; ++k) sums[k] = Sum{};
        constexpr u64 TURNS = MOST_PER_SUM * sizeof(Sum) / sizeof(Wide);
        for (u64 turn = 0; turn < TURNS && done < count; ++turn, done += LANES) {
            const Float live = where_below(lane, float(count - done), 1.0f, 0.0f);
            if constexpr (HAS_PARENT)
                add_parent_repetition(plan, seed, index, live, memory);
            else
                add_repetition(plan, seed, index, live, memory);
            index = index + Wide(LANES);
        }
        for (int k = 0; k < size; ++k) {
            for (unsigned slot = 0; slot < sizeof(Sum) / sizeof(u64); ++slot) {
                limbs[k] += sums[k][slot] & 0xFFFFFFFFull;
                limbs[size + k] += sums[k][slot] >> 32;
            }
        }
    }
    tallies.flush();
}

void philox_once(const u32* counter, u64 key, u32* words) {
    Int result[4];
    philox(counter[0], counter[1], counter[2], counter[3], key, result);
    for (int k = 0; k < 4; ++k) words[k] = result[k].part[0][0];
}

// Draws the words of `count` repetitions and does nothing with them: the floor for any kernel.
__attribute__((flatten)) u32 draw_only(int n, u64 seed, u64 count) {
    Int mixed = 0u, words[4];
    Wide index = indices_from(0);
    for (u64 done = 0; done < count; done += LANES, index = index + Wide(LANES))
        for (int i = 0; i <= n; i += 4) {
            random_words(seed, n, index, i / 4, words);
            mixed = mixed ^ words[0] ^ words[1] ^ words[2] ^ words[3];
        }
    u32 lanes[LANES], result = 0;
    store(lanes, mixed);
    for (u32 word : lanes) result ^= word;
    return result;
}

void exponential_once(const u32* words, u32* out) {
    const Int word = load<Int>(words);
    Int value;
    exponentials<1>(&word, &value);
    store(out, value);
}

void quantile_once(const float* p, const float* q, float* out) {
    const Float lower = load<Float>(p), upper = load<Float>(q);
    Float value;
    normal_quantiles<1>(&lower, &upper, &value);
    store(out, value);
}

constexpr Target target_named(const char* name) {
    return {name, LANES, {simulate<false>, simulate<true>, simulate<true>},
            philox_once, draw_only, exponential_once, quantile_once};
}
