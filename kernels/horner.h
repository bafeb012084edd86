// A polynomial at COUNT points, from its highest coefficient down. Each step of Horner's rule waits
// for the one before, so the points take theirs in turn.

template <int COUNT, class... Lower>
INLINE void horner(const Float* x, Float* y, float highest, Lower... lower) {
    ALWAYS_UNROLL
    for (int k = 0; k < COUNT; ++k) y[k] = highest;
    const auto step = [&](float coefficient) LAMBDA {
        ALWAYS_UNROLL
        for (int k = 0; k < COUNT; ++k) y[k] = fused(y[k], x[k], coefficient);
    };
    (step(lower), ...);
}
