// Drawing a sorted sample. Every rounding here is part of the stream.

// Running sums of n + 1 exponentials, divided by the last, are uniform order statistics. They are
// kept as integers, which do not drift as n grows. Calls use(rank, sum) on all but the last,
// which it returns.
template <class Use>
INLINE Int draw_running_sums(int n, u64 seed, Wide index, Use use) {
    const int excess = bit_width(n) - 3;  // drop the bits that could take the total to 2^31
    const Int shift = excess > 0 ? excess : 0, half = excess > 0 ? 1u << (excess - 1) : 0u;
    Int total = 0u;
    const auto draw = [&](int start, int size) LAMBDA {
        Int words[WORDS_AT_ONCE];
        UNROLL_GROUP
        for (int k = 0; k < WORDS_AT_ONCE; k += 4) {
            if (k > size) break;
            random_words(seed, n, index, (u32(start) + k) / 4, words + k);
        }
        const auto accumulate = [&](int first, auto count) LAMBDA {
            constexpr int COUNT = decltype(count)::value;
            Int spacings[COUNT];
            exponentials<COUNT>(words + first, spacings);
            ALWAYS_UNROLL
            for (int k = 0; k < COUNT; ++k) {
                total = total + ((spacings[k] + half) >> shift);
                if (COUNT > 1 || first < size) use(start + first + k, total);
            }
        };
        int k = 0;
        if constexpr (LOGS_AT_ONCE > 1) {
            UNROLL_GROUP
            for (; k + LOGS_AT_ONCE <= size; k += LOGS_AT_ONCE)
                accumulate(k, Constant<LOGS_AT_ONCE>());
        }
        UNROLL_GROUP
        for (; k < WORDS_AT_ONCE; ++k) {
            if (k > size) break;
            accumulate(k, Constant<1>());
        }
    };
    UNROLL_RANKS
    for (int start = 0; start < (n & -WORDS_AT_ONCE); start += WORDS_AT_ONCE)
        draw(start, WORDS_AT_ONCE);
    draw(n & -WORDS_AT_ONCE, n & (WORDS_AT_ONCE - 1));
    return total;
}

// Fills x with a sorted sample, and returns its standard deviation. The running sums are
// needed before their total and after it: they wait in x, or with DRAW_TWICE are drawn again.
// quantiles(count, p, q, step, values) converts uniforms, which are multiples of `step`.
template <class Ranks, class Quantiles>
INLINE Float draw_sorted_sample(Ranks x, int n, u64 seed, Wide index, Quantiles quantiles) {
    const Int total = draw_running_sums(n, seed, index, [&](int rank, Int below) LAMBDA {
        if (!DRAW_TWICE) x[rank] = from_bits(below);
    });
    const Float scale = divide(1.0f, larger(to_float(total), 1.0f));
    Float sum = 0.0f, squares = 0.0f;
    Float part = 0.0f;  // one running sum would swallow the small squares near the median
    const auto convert = [&](int start, const Int* below, auto count) LAMBDA {
        constexpr int COUNT = decltype(count)::value;
        Float p[COUNT], q[COUNT], values[COUNT];
        ALWAYS_UNROLL
        for (int k = 0; k < COUNT; ++k)
            p[k] = to_float(below[k]) * scale, q[k] = to_float(total - below[k]) * scale;
        quantiles(count, p, q, scale, values);
        ALWAYS_UNROLL
        for (int k = 0; k < COUNT; ++k) {
            x[start + k] = values[k];
            sum = sum + values[k];
            part = fused(values[k], values[k], part);
        }
        if (RARELY(u32(start + COUNT) % 256 == 0)) squares = squares + part, part = 0.0f;
    };
    const auto convert_stored = [&](int start, auto count) LAMBDA {
        Int below[decltype(count)::value];
        ALWAYS_UNROLL
        for (int k = 0; k < decltype(count)::value; ++k) below[k] = bits(x[start + k]);
        convert(start, below, count);
    };
    if constexpr (DRAW_TWICE) {
        draw_running_sums(n, seed, index, [&](int rank, Int below) LAMBDA {
            convert(rank, &below, Constant<1>());
        });
    } else {
        UNROLL_RANKS
        for (int start = 0; start < (n & -RANKS_AT_ONCE); start += RANKS_AT_ONCE)
            convert_stored(start, Constant<RANKS_AT_ONCE>());
        UNROLL_RANKS
        for (int rank = n & -RANKS_AT_ONCE; rank < n; ++rank) convert_stored(rank, Constant<1>());
    }
    const Float centred = larger(squares + part - divide(sum * sum, float(n)), 0.0f);
    return square_root(divide(centred, float(n - 1)));
}
