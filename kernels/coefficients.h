// The output of scripts/fit_polynomials.py, which says what each polynomial fits.

constexpr float TAIL_BELOW = 0.0009765625f;
constexpr float SMALLEST = 3.725290298461914e-09f;
constexpr float TAIL_CENTRE = 4.0f;

template <int COUNT>
INLINE void log2_correction(const Float* x, Float* y) {
    horner<COUNT>(x, y, -0.0089223385f, 0.050554693f, -0.13515013f, 0.23992503f, -0.34642696f,
                  0.4784721f, -0.7211413f, 0.44268888f, 1.0f);
}

template <int COUNT>
INLINE void centre_numerator(const Float* x, Float* y) {
    horner<COUNT>(x, y, 0.43512195f, 1.149928f, 0.29657924f, 0.015110229f, 0.00017386161f,
                  4.1635195e-07f, 1.36283e-10f);
}

template <int COUNT>
INLINE void centre_denominator(const Float* x, Float* y) {
    horner<COUNT>(x, y, 1.0f, 1.0642762f, 0.18054284f, 0.007002016f, 6.5577005e-05f, 1.3149264e-07f,
                  3.5369697e-11f);
}

template <int COUNT>
INLINE void tail_polynomial(const Float* x, Float* y) {
    horner<COUNT>(x, y, 0.0006394277f, -0.0021190473f, 0.002382395f, 0.0007873031f, -0.01460561f,
                  1.2632033f, 4.169698f);
}
