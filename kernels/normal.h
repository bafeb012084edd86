// The logarithm and the normal quantile, from correctly rounded operations alone, so that every
// device gives the same bits. docs/method.md has the measured errors.

constexpr u32 ONE = 0x3F800000u;  // the bits of 1.0f
constexpr int LOG_BITS = 23;      // logarithms are integers in units of 2^-23

// log2(2^exponent / x), for 0 < x <= 2^exponent. Read as an integer, a float is a piecewise linear
// logarithm. The correction lies in [1, 2), so its bits are in the same fixed point.
template <int COUNT>
INLINE void log2_below(int exponent, const Float* x, Int* logs) {
    Float fraction[COUNT], correction[COUNT];
    ALWAYS_UNROLL
    for (int k = 0; k < COUNT; ++k)
        fraction[k] = from_bits((bits(x[k]) & Int(0x007FFFFFu)) | Int(ONE)) - 1.0f;
    log2_correction<COUNT>(fraction, correction);
    ALWAYS_UNROLL
    for (int k = 0; k < COUNT; ++k)
        logs[k] = Int(2 * ONE + (u32(exponent) << LOG_BITS)) - bits(x[k]) - bits(correction[k]);
}

// Exponential variates, -log2 of a uniform in [2^-31, 1]. They are less than 2^28.
template <int COUNT>
INLINE void exponentials(const Int* words, Int* values) {
    Float x[COUNT];
    ALWAYS_UNROLL
    for (int k = 0; k < COUNT; ++k) x[k] = to_float((words[k] >> 1) | Int(1u));
    log2_below<COUNT>(31, x, values);
}

// The normal quantile over p - q, where r = p q is below TAIL_BELOW.
INLINE Float tail_slope(Float r) {
    Int exponent;
    Float slope;
    r = larger(r, SMALLEST);
    log2_below<1>(0, &r, &exponent);
    const Float depth = square_root(to_float(exponent) * (1.0f / (1 << LOG_BITS))) - TAIL_CENTRE;
    tail_polynomial<1>(&depth, &slope);
    return slope;
}

// The normal quantiles of some p, for p + q = 1. Taking both keeps the two tails equally precise.
// Several at once hide each other's latency, and share one test for the tails.
template <int COUNT>
INLINE void normal_quantiles(const Float* p, const Float* q, Float* values) {
    Float r[COUNT], slope[COUNT], denominator[COUNT], least;
    ALWAYS_UNROLL
    for (int k = 0; k < COUNT; ++k) {
        r[k] = p[k] * q[k], values[k] = p[k] - q[k];
        least = k ? smaller(least, r[k]) : r[k];
    }
    const bool in_a_tail = any_below(least, TAIL_BELOW);
    centre_numerator<COUNT>(r, slope);
    centre_denominator<COUNT>(r, denominator);
    ALWAYS_UNROLL
    for (int k = 0; k < COUNT; ++k) slope[k] = divide(slope[k], denominator[k]);
    if (RARELY(in_a_tail)) {
        ALWAYS_UNROLL
        for (int k = 0; k < COUNT; ++k)
            if (any_below(r[k], TAIL_BELOW))
                slope[k] = where_below(r[k], TAIL_BELOW, tail_slope(r[k]), slope[k]);
    }
    ALWAYS_UNROLL
    for (int k = 0; k < COUNT; ++k) values[k] = values[k] * slope[k];
}
