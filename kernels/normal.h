// The logarithm and the normal quantile, from correctly rounded operations alone, so that every
// device gives the same bits. docs/method.md has the measured errors.

constexpr u32 ONE = 0x3F800000u;  // the bits of 1.0f
constexpr int LOG_BITS = 23;      // logarithms are integers in units of 2^-23

// log2(2^exponent / x), for 0 < x <= 2^exponent. Read as an integer, a float is a piecewise linear
// logarithm. The correction lies in [1, 2), so its bits are in the same fixed point.
INLINE Int log2_below(int exponent, Float x) {
    const Float mantissa = from_bits((bits(x) & Int(0x007FFFFFu)) | Int(ONE));
    const Int correction = bits(log2_correction(mantissa - 1.0f));
    return Int(2 * ONE + (u32(exponent) << LOG_BITS)) - bits(x) - correction;
}

// An exponential variate, -log2 of a uniform in [2^-31, 1]. It is less than 2^28.
INLINE Int exponential(Int word) { return log2_below(31, to_float((word >> 1) | Int(1u))); }

// The normal quantiles of some p, for p + q = 1. Taking both keeps the two tails equally precise.
// Several at once hide each other's latency, and share one test for the tails.
template <int COUNT>
INLINE void normal_quantiles(const Float* p, const Float* q, Float* values) {
    Float r[COUNT], slope[COUNT], least;
    ALWAYS_UNROLL
    for (int k = 0; k < COUNT; ++k) {
        r[k] = p[k] * q[k];
        least = k ? smaller(least, r[k]) : r[k];
        slope[k] = divide(centre_numerator(r[k]), centre_denominator(r[k]));
    }
    if (RARELY(any_below(least, TAIL_BELOW))) {
        ALWAYS_UNROLL
        for (int k = 0; k < COUNT; ++k) {
            if (!any_below(r[k], TAIL_BELOW)) continue;
            const Float exponent = to_float(log2_below(0, larger(r[k], SMALLEST)));
            const Float depth = square_root(exponent * (1.0f / (1 << LOG_BITS)));
            const Float tail = tail_polynomial(depth - TAIL_CENTRE);
            slope[k] = where_below(r[k], TAIL_BELOW, tail, slope[k]);
        }
    }
    ALWAYS_UNROLL
    for (int k = 0; k < COUNT; ++k) values[k] = (p[k] - q[k]) * slope[k];
}
