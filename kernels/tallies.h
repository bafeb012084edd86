// An estimator's three histograms. madgpu/_theory/histograms.py says what they mean.
// Every rounding here is part of the stream.

constexpr float LEAST_CLOSENESS = 1.0f / 65536, TAIL_CLOSENESS = 0.375f;
constexpr int CLOSENESS_SHIFT = 17;
// Only the first FULL_IN_A_CYCLE repetitions of each cycle tally the values near the median too.
constexpr u32 CYCLE = 2048, FULL_IN_A_CYCLE = 256;
constexpr u32 NOT_FULL = CYCLE - FULL_IN_A_CYCLE;  // the bits that all other indices have some of

// A positive float's leading bits are a piecewise linear logarithm. The end bins take the rest.
INLINE Int bin_of(Float value, u32 start, int shift) {
    const Float least = from_bits(start), most = from_bits(start + (BINS << shift) - 1);
    return (bits(smaller(larger(value, least), most)) - Int(start)) >> shift;
}

template <class Sample>
APART void tally(const Plan& plan, int estimator, float bound, Sample x, Float centre, Float scale,
                 Wide index, Float live, Tallies* tallies) {
    const int n = plan.n;
    const int* bins = plan.bins + 2 * estimator;
    const auto closeness = [&](Float distance) LAMBDA {
        const Float ratio = divide(larger(scale, 1e-20f), larger(distance, 1e-30f));
        return larger(ratio - bound, LEAST_CLOSENESS);
    };
    const u32 first = estimator * HISTOGRAMS * BINS;
    const auto closeness_bin = [&](int histogram, Float below_one) LAMBDA {
        return (bits(below_one) >> CLOSENESS_SHIFT) +
               Int(first + (histogram + 1) * BINS - (ONE >> CLOSENESS_SHIFT));
    };
    Counter counter{tallies};
    counter.add_live(bin_of(scale, bins[0], bins[1]) + Int(first), live);
    if (n == 2) return;  // both values are as far from the median

    // Inwards from each end. The running maximum only hides a sample that is not quite sorted.
    const Float skips = to_float(narrow(low_word(index)) & Int(NOT_FULL));
    const Float limit = where_below(skips, 0.5f, 1.0f, TAIL_CLOSENESS) * live;
    const Float reach = (limit + bound) * 1.001f;
    const auto distance = [&](int side, int i) LAMBDA {
        return side ? x[n - 1 - i] - centre : centre - x[i];
    };
    const Float ends[2] = {closeness(distance(0, 0)), closeness(distance(1, 0))};
    const Float least = smaller(smaller(ends[0], ends[1]), from_bits(ONE - 1));
    counter.add_live(closeness_bin(2, least), live);
    ALWAYS_UNROLL
    for (int side = 0; side < 2; ++side) {
        Float value = ends[side];
        for (int i = 1; counter.add_below(closeness_bin(1, value), value, limit); ++i) {
            // A value that is plainly too close needs no division.
            if (i == n || !any_below(scale - distance(side, i) * reach, 1e-19f)) break;
            value = larger(value, closeness(distance(side, i)));
        }
    }
}
