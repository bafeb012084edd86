// The output of scripts/fit_polynomials.py, which says what each polynomial fits.

constexpr float TAIL_BELOW = 0.0009765625f;
constexpr float SMALLEST = 3.725290298461914e-09f;
constexpr float TAIL_CENTRE = 4.0f;

INLINE Float log2_correction(Float x) {
    Float y = -0.0089223385f;
    y = fused(y, x, 0.050554693f);
    y = fused(y, x, -0.13515013f);
    y = fused(y, x, 0.23992503f);
    y = fused(y, x, -0.34642696f);
    y = fused(y, x, 0.4784721f);
    y = fused(y, x, -0.7211413f);
    y = fused(y, x, 0.44268888f);
    y = fused(y, x, 1.0f);
    return y;
}

INLINE Float centre_numerator(Float x) {
    Float y = 0.43512195f;
    y = fused(y, x, 1.149928f);
    y = fused(y, x, 0.29657924f);
    y = fused(y, x, 0.015110229f);
    y = fused(y, x, 0.00017386161f);
    y = fused(y, x, 4.1635195e-07f);
    y = fused(y, x, 1.36283e-10f);
    return y;
}

INLINE Float centre_denominator(Float x) {
    Float y = 1.0f;
    y = fused(y, x, 1.0642762f);
    y = fused(y, x, 0.18054284f);
    y = fused(y, x, 0.007002016f);
    y = fused(y, x, 6.5577005e-05f);
    y = fused(y, x, 1.3149264e-07f);
    y = fused(y, x, 3.5369697e-11f);
    return y;
}

INLINE Float tail_polynomial(Float x) {
    Float y = 0.0006394277f;
    y = fused(y, x, -0.0021190473f);
    y = fused(y, x, 0.002382395f);
    y = fused(y, x, 0.0007873031f);
    y = fused(y, x, -0.01460561f);
    y = fused(y, x, 1.2632033f);
    y = fused(y, x, 4.169698f);
    return y;
}
