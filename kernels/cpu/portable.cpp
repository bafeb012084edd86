// The kernel for any processor: NEON on aarch64, where it is always present, and plain C++
// elsewhere.

#ifdef __aarch64__
#include <arm_neon.h>
#endif

#include "target.h"

namespace {

using Floats = float __attribute__((vector_size(16)));
using Ints = u32 __attribute__((vector_size(16)));
using Wides = u64 __attribute__((vector_size(16)));
constexpr int SIDE_BY_SIDE = 2;

#ifdef __aarch64__

inline Floats native_fma(Floats a, Floats b, Floats c) { return vfmaq_f32(c, a, b); }
inline Floats native_sqrt(Floats a) { return vsqrtq_f32(a); }
inline Floats native_min(Floats a, Floats b) { return vminq_f32(a, b); }
inline Floats native_max(Floats a, Floats b) { return vmaxq_f32(a, b); }
inline Ints native_round(Floats a) { return Ints(vcvtnq_s32_f32(a)); }
inline Wides native_multiply(Wides a, Wides b) {
    return Wides(vmull_u32(vmovn_u64(uint64x2_t(a)), vmovn_u64(uint64x2_t(b))));
}
inline u32 native_below(Floats a, Floats b) {
    return vaddvq_u32(vcltq_f32(a, b) & Ints{1, 2, 4, 8});
}

#else

#ifdef __MINGW32__
// MinGW's own fmaf rounds twice. Here the product is exact, and a sum that is not moves to the
// neighbouring double whose last bit is odd, so that it cannot pass for a tie between two floats.
inline float rounded_once(float a, float b, float c) {
    const double product = double(a) * b, sum = product + c;
    const double of_c = sum - product, error = (product - (sum - of_c)) + (c - of_c);
    u64 bits = __builtin_bit_cast(u64, sum);
    const bool is_inexact = error < 0 || error > 0;
    if (is_inexact && bits % 2 == 0) (error > 0) == (sum > 0) ? ++bits : --bits;
    return float(__builtin_bit_cast(double, bits));
}
#else
inline float rounded_once(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
#endif

template <class Operation>
inline Floats elementwise(Operation operation) {
    return Floats{operation(0), operation(1), operation(2), operation(3)};
}

inline Floats native_fma(Floats a, Floats b, Floats c) {
    return elementwise([&](int k) { return rounded_once(a[k], b[k], c[k]); });
}
inline Floats native_sqrt(Floats a) {
    return elementwise([&](int k) { return __builtin_sqrtf(a[k]); });
}
inline Floats native_min(Floats a, Floats b) { return a < b ? a : b; }
inline Floats native_max(Floats a, Floats b) { return a > b ? a : b; }
inline Ints native_round(Floats a) {
    return __builtin_convertvector(elementwise([&](int k) { return __builtin_rintf(a[k]); }), Ints);
}
inline Wides native_multiply(Wides a, Wides b) { return (a & 0xFFFFFFFFull) * (b & 0xFFFFFFFFull); }
inline u32 native_below(Floats a, Floats b) {
    return (a[0] < b[0]) | (a[1] < b[1]) << 1 | (a[2] < b[2]) << 2 | (a[3] < b[3]) << 3;
}

#endif

inline Ints native_narrow(Wides even, Wides odd) {
    return Ints((even & 0xFFFFFFFFull) | odd << 32);
}

#include "entry.h"

}  // namespace

const Target PORTABLE = target_named("portable");
