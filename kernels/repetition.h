// One repetition: draw a sorted normal sample, and add its statistics to the sums.
//
// Each lane (a GPU thread, or one slot of a CPU vector) runs its own repetition. Float, Int and
// Wide hold one float32, uint32 and uint64 per lane; cuda/lanes.h and cpu/lanes.h define them.
// `Ranks` is anything that gives a Float& for a rank: registers, or scratch memory. The UNROLL
// macros and FOR_RANKS mark loops that disappear when their bounds are known at compile time.
//
// Every rounding here is part of the stream. Changing one needs a new stream version.

constexpr int FRACTION_BITS = 20;  // statistics are below 16, so their products are below 2^48

// The repetitions that one lane can add before a 64-bit sum could overflow.
constexpr u64 MOST_PER_LANE = 1 << 16;

// Running sums of n + 1 exponentials, divided by the last, are uniform order statistics. They are
// kept as integers, which do not drift as n grows. Returns the last one.
template <class Ranks>
INLINE Int draw_running_sums(Ranks& x, int n, u64 seed, Wide index) {
    const int excess = bit_width(n) - 3;  // drop the bits that could take the total to 2^31
    const int shift = excess > 0 ? excess : 0;
    const Int half = (1u << shift) / 2;
    Int total = 0u, words[WORDS_AT_ONCE];
    UNROLL
    for (int start = 0; start <= n; start += WORDS_AT_ONCE) {
        UNROLL
        for (int k = 0; k < WORDS_AT_ONCE; k += 4) {
            if (start + k > n) break;
            random_words(seed, n, index, (start + k) / 4, words + k);
        }
        UNROLL
        for (int k = 0; k < WORDS_AT_ONCE; ++k) {
            if (start + k > n) break;
            total = total + ((exponential(words[k]) + half) >> shift);
            if (start + k < n) x[start + k] = from_bits(total);
        }
    }
    return total;
}

// Fills x with a sorted normal sample, and returns its standard deviation.
template <class Ranks>
INLINE Float draw_sorted_sample(Ranks& x, int n, u64 seed, Wide index) {
    const Int total = draw_running_sums(x, n, seed, index);
    const Float scale = divide(1.0f, larger(to_float(total), 1.0f));
    Float sum = 0.0f, squares = 0.0f;
    UNROLL
    for (int start = 0; start < n; start += 256) {
        Float part = 0.0f;  // one running sum would swallow the small squares near the median
        const int stop = start + 256 < n ? start + 256 : n;
        UNROLL
        for (int i = start; i < stop; ++i) {
            const Int below = bits(x[i]);
            const Float value =
                normal_quantile(to_float(below) * scale, to_float(total - below) * scale);
            x[i] = value;
            sum = sum + value;
            part = fused(value, value, part);
        }
        squares = squares + part;
    }
    const Float centred = larger(squares - divide(sum * sum, float(n)), 0.0f);
    return square_root(divide(centred, float(n - 1)));
}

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

INLINE void order(Float& low, Float& high) {
    const Float least = smaller(low, high);
    high = larger(low, high);
    low = least;
}

// Two stages of a bitonic merge, at distances 2 step and step, on the groups of 4 step ranks that
// reach into the window. Ranks from n up stand for infinity, and are never touched.
template <class Ranks, class Value>
INLINE void merge_two_stages(Ranks& out, int n, Window window, int step, Value value) {
    const int first = window.first / 4 & -step, last = ((window.last - 1) / 4 & -step) + step;
    FOR_RANKS(k, first, last) {
        const int i = k + 3 * (k & -step);  // the first quarter of each group
        if (i + 3 * step < n) {
            Float a = value(i), b = value(i + step);
            Float c = value(i + 2 * step), d = value(i + 3 * step);
            order(a, c), order(b, d), order(a, b), order(c, d);
            out[i] = a, out[i + step] = b, out[i + 2 * step] = c, out[i + 3 * step] = d;
        } else if (i + 2 * step < n) {
            Float a = value(i), b = value(i + step), c = value(i + 2 * step);
            order(a, c), order(a, b);
            out[i] = a, out[i + step] = b, out[i + 2 * step] = c;
        } else if (i + step < n) {
            Float a = value(i), b = value(i + step);
            order(a, b);
            out[i] = a, out[i + step] = b;
        } else if (i < n) {
            out[i] = value(i);
        }
    }
}

// The absolute deviations of a sorted sample fall and then rise, so one bitonic merge sorts them.
// Only the window's ranks are wanted, which prunes the merge to O(n).
template <class Ranks>
INLINE void sort_deviations(Ranks& x, int n, Float centre, Window window, Ranks& sorted) {
    const int passes = (bit_width(n - 1) + 1) / 2;
    merge_two_stages(sorted, n, window, 1 << 2 * (passes - 1),
                     [&](int i) { return absolute(x[i] - centre); });
    UNROLL
    for (int pass = passes - 2; pass >= 0; --pass)
        merge_two_stages(sorted, n, window, 1 << 2 * pass, [&](int i) { return sorted[i]; });
}

// Adds rows [first, last) of the lower triangle of terms terms', and returns the next free sum.
INLINE Wide* add_products(const Wide* terms, int first, int last, Wide* sums) {
    ALWAYS_UNROLL
    for (int row = first; row < last; ++row) {
        ALWAYS_UNROLL
        for (int column = 0; column <= row; ++column, ++sums)
            *sums = *sums + multiply_low_halves(terms[row], terms[column]);
    }
    return sums;
}

// `live` is 1, or 0 in a lane that is past the end of the block.
template <class Ranks>
INLINE void add_repetition(const Plan& plan, u64 seed, Wide index, Float live, Ranks& x,
                           Ranks& sorted, Wide* sums) {
    const int n = plan.n;
    const auto value = [&](int i) { return x[i]; };
    const auto range = [&](int i) { return x[i] - x[n - 1 - i]; };
    const auto deviation = [&](int i) { return sorted[i]; };
    const auto fixed = [&](Float statistic) {
        return widen(round_to_int(larger(statistic, 0.0f) * live * float(1 << FRACTION_BITS)));
    };
    const Window* quartiles = plan.windows;
    const Window middle = plan.windows[2];
    const Window* others = plan.windows + 3;

    Wide terms[TERMS];
    terms[0] = widen(round_to_int(live));
    terms[1] = fixed(draw_sorted_sample(x, n, seed, index));
    terms[2] = fixed(weighted_sum(plan, quartiles[0], range) * 0.5f);
    terms[3] = fixed(weighted_sum(plan, quartiles[1], range) * 0.5f);

    // The deviations from the sample median give its MAD, and each other estimator's twin.
    Window widest = middle;
    UNROLL_ESTIMATORS
    for (int k = 0; k < plan.others; ++k) {
        if (others[k].first < widest.first) widest.first = others[k].first;
        if (others[k].last > widest.last) widest.last = others[k].last;
    }
    sort_deviations(x, n, weighted_sum(plan, middle, value), widest, sorted);
    terms[4] = fixed(weighted_sum(plan, middle, deviation));
    sums = add_products(terms, 0, SHARED_TERMS, sums);
    Float twins[MOST_OTHERS];
    UNROLL_ESTIMATORS
    for (int k = 0; k < plan.others; ++k) twins[k] = weighted_sum(plan, others[k], deviation);

    UNROLL_ESTIMATORS
    for (int k = 0; k < plan.others; ++k) {
        sort_deviations(x, n, weighted_sum(plan, others[k], value), others[k], sorted);
        terms[5] = fixed(twins[k]);
        terms[6] = fixed(weighted_sum(plan, others[k], deviation));
        sums = add_products(terms, SHARED_TERMS, TERMS, sums);
    }
}
