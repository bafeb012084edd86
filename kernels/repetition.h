// One repetition: draw a sorted normal sample, and add its statistics to the sums.
//
// Each lane (a GPU thread, or one slot of a CPU vector) runs its own repetition. Float, Int and
// Wide hold one float32, uint32 and uint64 per lane; cuda/lanes.h and cpu/lanes.h define them.
// `Sample`, `Ranks` and `Sums` work like pointers: to registers, or to shared or scratch memory.
// The UNROLL macros and FOR_RANKS mark loops that disappear when their bounds are constants. The
// including file also sets how much is done at once, which never changes a result.
//
// Every rounding here is part of the stream. Changing one needs a new stream version.

#include "constant.h"
#include "horner.h"

#include "coefficients.h"
#include "normal.h"
#include "philox.h"

#include "merge.h"
#include "pairwise.h"
#include "sample.h"
#include "tallies.h"

constexpr int FRACTION_BITS = 20;  // statistics are below 16, so their products are below 2^48

// The repetitions that can go into a 64-bit sum before it could overflow.
constexpr u64 MOST_PER_SUM = 1 << 16;

// The weighted sum of value(rank). Summing differences from a middle rank makes the weights add
// up to exactly 1, and keeps the small ones at the window's end from being rounded away.
template <class Value>
INLINE Float weighted_sum(const Plan& plan, Window window, Value value) {
    const float* weights = plan.weights + window.offset;
    const Float pivot = value((window.first + window.last) / 2);
    Float even = 0.0f, odd = 0.0f;  // two chains of additions run side by side
    const int size = window.last - window.first;
    FOR_RANKS(k, 0, size / 2) {
        even = fused(value(window.first + 2 * k) - pivot, weights[2 * k], even);
        odd = fused(value(window.first + 2 * k + 1) - pivot, weights[2 * k + 1], odd);
    }
    if (size % 2) even = fused(value(window.last - 1) - pivot, weights[size - 1], even);
    return pivot + (even + odd);
}

// Adds rows [first, last) of the lower triangle of terms terms'.
template <class Sums>
INLINE void add_products(const Wide* terms, int first, int last, Sums sums) {
    int k = 0;
    ALWAYS_UNROLL
    for (int row = first; row < last; ++row) {
        ALWAYS_UNROLL
        for (int column = 0; column <= row; ++column, ++k)
            add_product(sums[k], terms[row], terms[column]);
    }
}

// Where a lane works. `room` has `span` ranks for each of CENTRES_AT_ONCE merges. On a CPU,
// it has n for Sn.
template <class Sample, class Ranks, class Sums>
struct Memory {
    Sample x;
    Ranks room;
    int span;
    Sums sums;
    Tallies* tallies = nullptr;  // if they are asked for
};

// `live` is 1, or 0 in a lane that is past the end of the block.
INLINE Wide fixed_point(Float statistic, Float live) {
    return widen(round_to_int(larger(statistic, 0.0f) * (live * float(1 << FRACTION_BITS))));
}

// Half the distance between some upper ranks and their mirror image.
template <class Sample>
INLINE Float half_range(const Plan& plan, Window window, Sample x) {
    const int n = plan.n;
    return weighted_sum(plan, window, [&](int i) LAMBDA { return x[i] - x[n - 1 - i]; }) * 0.5f;
}

// Qn, Sn and Shamos, numbered from `estimator`. They come last, because they reorder the sample.
template <class Sample, class Ranks, class Sums>
APART void add_pairwise(const Plan& plan, int estimator, Wide* terms, Wide index, Float live,
                        const Memory<Sample, Ranks, Sums>& memory) {
    const int n = plan.n;
    const Sample x = memory.x;
    finish_sorting(x, n);
    UNROLL_ESTIMATORS
    for (int bit = 0; bit < 3; ++bit) {
        const int kind = plan.pairwise & 1 << bit;
        if (!kind) continue;
        const Window own = plan.windows[2 + estimator];
        Float control, scale;
        if (kind == SN) {
            control = half_range(plan, own, x);
            scale = median_of_medians(x, n, memory.room, 0.8385f);  // its limit, as a first guess
        } else {
            const Selected selected = rank_pairs(x, n, kind == QN, plan.weights[own.offset]);
            control = selected.below_guess, scale = selected.value;
        }
        terms[5] = fixed_point(control, live), terms[6] = fixed_point(scale, live);
        add_products(terms, SHARED_TERMS, TERMS, memory.sums + count_sums(estimator - 1));
        if (memory.tallies != nullptr) {
            const Float median = (x[(n - 1) / 2] + x[n / 2]) * 0.5f;
            const float bound = kind != SHAMOS || n > 4 ? 0.0f : n == 4 ? 0.5f : 1.0f;
            tally(plan, estimator, bound, x, median, scale, index, live, memory.tallies);
        }
        ++estimator;
    }
}

template <class Sample, class Ranks, class Sums>
INLINE void add_repetition(const Plan& plan, u64 seed, Wide index, Float live,
                           const Memory<Sample, Ranks, Sums>& memory) {
    const int n = plan.n;
    const Sample x = memory.x;
    const auto value = [&](int i) LAMBDA { return x[i]; };
    const auto fixed = [&](Float statistic) LAMBDA { return fixed_point(statistic, live); };
    const Window* quartiles = plan.windows;
    const Window* medians = plan.windows + 2;  // the sample median, then the other MADs'
    const int mads = count_mads(plan);
    const auto quantiles = [](auto count, const Float* p, const Float* q, Float, Float* values)
                               LAMBDA { normal_quantiles<decltype(count)::value>(p, q, values); };

    Wide terms[TERMS];
    terms[0] = widen(round_to_int(live));
    terms[1] = fixed(draw_sorted_sample(x, n, seed, index, quantiles));
    terms[2] = fixed(half_range(plan, quartiles[0], x));
    terms[3] = fixed(half_range(plan, quartiles[1], x));

    // The deviations from the sample median give its MAD, and each other MAD's control: its twin,
    // which has its weights.
    Float twins[MOST_OTHERS];
    Window widest = medians[0];
    UNROLL_ESTIMATORS
    for (int k = 1; k <= mads; ++k) {
        if (medians[k].first < widest.first) widest.first = medians[k].first;
        if (medians[k].last > widest.last) widest.last = medians[k].last;
    }

    UNROLL_ESTIMATORS
    for (int start = 0; start <= mads; start += CENTRES_AT_ONCE) {
        const int count = mads + 1 - start;
        Deviations<Ranks> merges[CENTRES_AT_ONCE];
        ALWAYS_UNROLL
        for (int j = 0; j < CENTRES_AT_ONCE; ++j) {
            if (j >= count) break;
            merges[j].centre = weighted_sum(plan, medians[start + j], value);
            merges[j].window = start + j ? medians[start + j] : widest;
            merges[j].place(plan, memory.room + j * memory.span);
        }
        begin_merges(plan, x, merges, count);
        ALWAYS_UNROLL
        for (int j = 0; j < CENTRES_AT_ONCE; ++j) {
            if (j >= count) break;
            finish_merge(plan, merges[j]);
            const auto deviation = [&](int i) LAMBDA { return merges[j].sorted[i]; };
            const int estimator = start + j;
            const Float mad = weighted_sum(plan, medians[estimator], deviation);
            if (RARELY(memory.tallies != nullptr)) {
                const Window own = medians[estimator];
                const float bound = own.first == 0 ? 2 * plan.weights[own.offset] : 0.0f;
                tally(plan, estimator, bound, x, merges[j].centre, mad, index, live,
                      memory.tallies);
            }
            if (estimator == 0) {
                terms[4] = fixed(mad);
                add_products(terms, 0, SHARED_TERMS, memory.sums);
                UNROLL_ESTIMATORS
                for (int k = 0; k < mads; ++k)
                    twins[k] = weighted_sum(plan, medians[k + 1], deviation);
            } else {
                terms[5] = fixed(twins[estimator - 1]);
                terms[6] = fixed(mad);
                add_products(terms, SHARED_TERMS, TERMS, memory.sums + count_sums(estimator - 1));
            }
        }
    }
    if (plan.pairwise) add_pairwise(plan, mads + 1, terms, index, live, memory);
}
