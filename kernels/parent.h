// One repetition under a parent distribution, which madgpu/_parents/table.py describes.
//
// Nothing is known in advance, so there are no controls. Their terms hold the high parts of the
// statistics instead, which heavy tails need. madgpu/_engines/kinds/parent.py does the same in
// float64. Every rounding here is part of the stream.

constexpr u32 LEAST_TAIL = 0x30800000u;  // the bits of 2^-30
constexpr int BETWEEN_KNOTS = 15;        // bits
constexpr int NEW_VALUES = 4;
constexpr float HIGH_UNIT = 16.0f, CUT_OFF = 1 << 26;
constexpr int SD_START = 0x39800000, SD_SHIFT = 18;  // the 32 octaves from 2^-12

// The table follows the last estimator's weights.
INLINE const float* table_of(const Plan& plan) {
    const Window last = plan.windows[2 + plan.others];
    return plan.weights + last.offset + (last.last - last.first);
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

// Draws a sorted sample and its new values. Returns the sample's standard deviation.
template <class Sample>
INLINE Float draw_from_parent(const Plan& plan, u64 seed, Wide index, Drawn<Sample>& drawn) {
    const float* table = table_of(plan);
    const Float least_tail = from_bits(LEAST_TAIL);
    Int words[NEW_VALUES];
    random_words(seed, plan.n, index, -1, words);
    const auto uniform = [](Int word) LAMBDA { return to_float((word >> 1) | Int(1u)) * 0x1p-31f; };
    ALWAYS_UNROLL
    for (int k = 0; k < NEW_VALUES; ++k) {
        const Float p = uniform(words[k]), q = uniform(words[k] ^ Int(~0u));
        drawn.fresh[k] = table_quantile(table, p, q, least_tail);
    }

    const auto quantiles = [&](auto count, const Float* p, const Float* q, Float step,
                               Float* values) LAMBDA {
        const Float least = larger(step * 0.25f, least_tail);  // for a sum that was rounded to 0
        ALWAYS_UNROLL
        for (int k = 0; k < decltype(count)::value; ++k)
            values[k] = table_quantile(table, p[k], q[k], least);
    };
    return draw_sorted_sample(drawn.x, plan.n, seed, index, quantiles);
}

template <class Sample, class Ranks, class Sums>
INLINE void add_parent_repetition(const Plan& plan, u64 seed, Wide index, Float live,
                                  const Memory<Sample, Ranks, Sums>& memory) {
    const int n = plan.n, mads = count_mads(plan);
    const Sample x = memory.x;
    Drawn<Sample> drawn;
    drawn.x = x, drawn.live = live;
    drawn.skips = to_float(narrow(low_word(index)) & Int(NOT_FULL));
    const Float sd = draw_from_parent(plan, seed, index, drawn);
    const Int sd_bin = bin_of(sd, SD_START, SD_SHIFT) + Int(STANDARD_DEVIATION * BINS);
    Counter{memory.tallies}.add_below(sd_bin, drawn.skips, live);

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
        tally_sides(plan, estimator, drawn, centre, scale, memory.tallies);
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
