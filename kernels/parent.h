// One repetition under a parent distribution, which madgpu/_parents/table.py describes.
// Some of its values may be wild.
//
// Nothing is known in advance, so there are no controls. Their terms hold the high parts of the
// statistics instead, which heavy tails need. madgpu/_engines/kinds/parent.py does the same in
// float64. Every rounding here is part of the stream.

constexpr u32 LEAST_TAIL = 0x30800000u;  // the bits of 2^-30
constexpr int BETWEEN_KNOTS = 15;        // bits
constexpr int NEW_VALUES = 4;
constexpr float HIGH_UNIT = 16.0f, CUT_OFF = 1 << 26;
constexpr float LARGEST_VALUE = 0x1p50f;  // as in the table
constexpr int SD_START = 0x39800000, SD_SHIFT = 18;  // the 32 octaves from 2^-12

// The table follows the last estimator's weights.
INLINE const float* table_of(const Plan& plan) {
    const Window last = plan.windows[2 + plan.others];
    return plan.weights + last.offset + (last.last - last.first);
}

INLINE Wild wild_of(const float* table) {
    const float* numbers = table + 2 * TABLE_SIDE;
    return {numbers[0], numbers[1], numbers[2]};
}

INLINE const ParentBins& parent_bins(const Plan& plan, int estimator) {
    return reinterpret_cast<const ParentBins*>(plan.bins)[estimator];
}

// The quantile at p, for p + q = 1. A tail counts as `least` if it is smaller.
INLINE Float table_quantile(const float* table, Float p, Float q, Float least) {
    constexpr int WIDTH = 1 << BETWEEN_KNOTS;
    const Int tail = bits(larger(smaller(p, q), least)) - Int(LEAST_TAIL);
    const Int side = bits(where_below(q, p, from_bits(Int(TABLE_SIDE)), 0.0f));
    const Float fraction = to_float(tail & Int(WIDTH - 1)) * (1.0f / WIDTH);
    Float start, end;
    load_neighbours(table, (tail >> BETWEEN_KNOTS) + side, start, end);
    return fused(fraction, end - start, start);
}

// Writes a statistic as two terms: the number of HIGH_UNITs in it, and the rest.
INLINE void split(Float statistic, Float live, Wide* terms) {
    const Float kept = smaller(larger(statistic, 0.0f), CUT_OFF) * live;
    const Int high = round_to_int(larger(kept * (1 / HIGH_UNIT) - 0.5f, 0.0f));
    terms[0] = widen(high), terms[1] = fixed_point(kept - to_float(high) * HIGH_UNIT, live);
}

// One repetition, as its estimators tally it. `fresh` has values that are not in the sample.
template <class Sample>
struct Drawn {
    Sample x;
    Float fresh[NEW_VALUES];
    Float skips, live;  // `skips` is 0 in a full repetition
};

template <class Sample>
APART void tally_sides(const Plan& plan, int estimator, const Drawn<Sample>& drawn, Float centre,
                       Float scale, Tallies* tallies) {
    const int n = plan.n;
    const ParentBins& bins = parent_bins(plan, estimator);
    const auto bin = [&](Sided histogram, Float value, Range range) LAMBDA {
        const int first = (estimator * SIDED_HISTOGRAMS + histogram) * BINS;
        return bin_of(value, range.start, range.shift) + Int(first);
    };
    const auto closeness = [&](Float distance) LAMBDA {
        return divide(larger(scale, 1e-20f), larger(distance, 1e-30f));
    };
    const auto limit_of = [&](Closeness own) LAMBDA {
        const Float top = from_bits(own.range.start + (BINS << own.range.shift));
        return where_below(drawn.skips, 0.5f, top, from_bits(own.tail)) * drawn.live;
    };
    Counter counter{tallies};
    counter.add_live(bin(SCALE, scale, bins.range), drawn.live);
    if (n == 2) return;  // both values are as far from the median

    ALWAYS_UNROLL
    for (int side = 0; side < 2; ++side) {  // inwards from each end
        const auto of_rank = [&](int i) LAMBDA {
            const Float distance = side ? drawn.x[n - 1 - i] - centre : centre - drawn.x[i];
            return closeness(distance) - from_bits(bins.bound);
        };
        const Range range = bins.sides[side].own.range;
        const Sided of_value = side ? HIGH_VALUE : LOW_VALUE;
        const Float limit = limit_of(bins.sides[side].own);
        Float value = larger(of_rank(0), 0.0f);
        counter.add_live(bin(side ? HIGH_SAMPLE : LOW_SAMPLE, value, range), drawn.live);
        for (int i = 1; counter.add_below(bin(of_value, value, range), value, limit); ++i) {
            if (i == n) break;
            value = larger(value, of_rank(i));
        }
    }

    const Closeness low = bins.sides[0].fresh, high = bins.sides[1].fresh;
    const Float limits[2] = {limit_of(low), limit_of(high)};
    ALWAYS_UNROLL
    for (int k = 0; k < NEW_VALUES; ++k) {
        const Float value = closeness(absolute(drawn.fresh[k] - centre));
        const auto by_side = [&](Float if_low, Float if_high) LAMBDA {
            return where_below(drawn.fresh[k], centre, if_low, if_high);
        };
        const Int place = bits(by_side(from_bits(bin(LOW_NEW, value, low.range)),
                                       from_bits(bin(HIGH_NEW, value, high.range))));
        counter.add_below(place, value, by_side(limits[0], limits[1]));
    }
}

// Draws four values in no order. Negative numbers of draws lie apart from those of the sample.
INLINE void draw_four(const float* table, u64 seed, int n, Wide index, int draw, Float* values) {
    Int words[4];
    random_words(seed, n, index, draw, words);
    const auto uniform = [](Int word) LAMBDA { return to_float((word >> 1) | Int(1u)) * 0x1p-31f; };
    ALWAYS_UNROLL
    for (int k = 0; k < 4; ++k) {
        const Float p = uniform(words[k]), q = uniform(words[k] ^ Int(~0u));
        values[k] = table_quantile(table, p, q, from_bits(LEAST_TAIL));
    }
}

// Draws a sorted sample of n values, and returns its standard deviation.
template <class Sample>
INLINE Float draw_from_table(const float* table, Sample x, int n, u64 seed, Wide index) {
    const auto quantiles = [&](auto count, const Float* p, const Float* q, Float step,
                               Float* values) LAMBDA {
        // This is for a sum that was rounded to 0.
        const Float least = larger(step * 0.25f, from_bits(LEAST_TAIL));
        ALWAYS_UNROLL
        for (int k = 0; k < decltype(count)::value; ++k)
            values[k] = table_quantile(table, p[k], q[k], least);
    };
    return draw_sorted_sample(x, n, seed, index, quantiles);
}

// Draws wild values, and inserts each among the `size` sorted values before it, until there are n.
template <class Sample>
APART void insert_wild(const float* table, Sample x, int size, int n, u64 seed, Wide index) {
    const Wild wild = wild_of(table);
    const int tame = size;
    NEVER_UNROLL
    for (int draw = -2; size < n; --draw) {
        Float drawn[4];
        draw_four(table, seed, tame, index, draw, drawn);
        ALWAYS_UNROLL
        for (int k = 0; k < 4; ++k) {
            if (size == n) break;
            const Float moved = fused(drawn[k], wild.scale, wild.offset);
            const Float value = smaller(larger(moved, -LARGEST_VALUE), LARGEST_VALUE);
            Float upper = value;  // what x[i] was
            NEVER_UNROLL
            for (int i = size; i > 0; --i) {
                const Float lower = x[i - 1];
                x[i] = larger(lower, smaller(upper, value));
                upper = lower;
            }
            x[0] = smaller(upper, value);
            ++size;
        }
    }
}

template <class Sample, class Ranks, class Sums>
INLINE void add_parent_repetition(const Plan& plan, u64 seed, Wide index, Float live,
                                  const Memory<Sample, Ranks, Sums>& memory) {
    const int n = plan.n, mads = count_mads(plan);
    const Sample x = memory.x;
    Drawn<Sample> drawn;
    drawn.x = x, drawn.live = live;
    drawn.skips = to_float(narrow(low_word(index)) & Int(NOT_FULL));
    const float* table = table_of(plan);
    const bool has_wild = plan.kind == WILD_RUN;
    const int tame = has_wild ? n - int(wild_of(table).count) : n;
    Float sd = draw_from_table(table, x, tame, seed, index);
    if (has_wild) {
        insert_wild(table, x, tame, n, seed, index);
        sd = 0.0f;  // such a run does without it
    } else {
        draw_four(table, seed, n, index, -1, drawn.fresh);
        const Int sd_bin = bin_of(sd, SD_START, SD_SHIFT) + Int(STANDARD_DEVIATION * BINS);
        Counter{memory.tallies}.add_below(sd_bin, drawn.skips, live);
    }

    Wide terms[TERMS];
    terms[0] = widen(round_to_int(live));
    split(sd, live, terms + 1);
    const auto add = [&](int estimator, Float centre, Float scale) LAMBDA {
        if (estimator == 0) {
            split(scale, live, terms + 3);
            add_products(terms, 0, SHARED_TERMS, memory.sums);
        } else {
            split(scale, live, terms + 5);
            add_products(terms, SHARED_TERMS, TERMS, memory.sums + count_sums(estimator - 1));
        }
        if (!has_wild) return tally_sides(plan, estimator, drawn, centre, scale, memory.tallies);
        const Range range = parent_bins(plan, estimator).range;
        const Int bin = bin_of(scale, range.start, range.shift) + Int(estimator * BINS);
        Counter{memory.tallies}.add_live(bin, live);
    };

    UNROLL_ESTIMATORS
    for (int estimator = 0; estimator <= mads; ++estimator) {
        Deviations<Ranks> merge;
        merge.window = plan.windows[2 + estimator];
        merge.centre = weighted_sum(plan, merge.window, [&](int i) LAMBDA { return x[i]; });
        merge.place(plan, memory.room);
        begin_merges(plan, x, &merge, 1);
        finish_merge(plan, merge);
        const auto deviation = [&](int i) LAMBDA { return merge.sorted[i]; };
        add(estimator, merge.centre, weighted_sum(plan, merge.window, deviation));
    }
    if (!plan.pairwise) return;
    finish_sorting(x, n);
    UNROLL_ESTIMATORS
    for (int bit = 0, estimator = mads + 1; bit < 3; ++bit) {
        const int kind = plan.pairwise & 1 << bit;
        if (!kind) continue;
        const Float guess = from_bits(parent_bins(plan, estimator).typical);
        const Float scale = kind == SN ? median_of_medians(x, n, memory.room, guess)
                                       : rank_pairs(x, n, kind == QN, guess).value;
        add(estimator++, (x[(n - 1) / 2] + x[n / 2]) * 0.5f, scale);
    }
}
