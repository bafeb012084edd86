// The kernel for x86-64 with AVX2 and FMA.

#include <immintrin.h>

#include "target.h"

namespace {

using Floats = float __attribute__((vector_size(32)));
using Ints = u32 __attribute__((vector_size(32)));
using Wides = u64 __attribute__((vector_size(32)));
constexpr int SIDE_BY_SIDE = 2;

inline Floats native_fma(Floats a, Floats b, Floats c) { return _mm256_fmadd_ps(a, b, c); }
inline Floats native_sqrt(Floats a) { return _mm256_sqrt_ps(a); }
inline Floats native_min(Floats a, Floats b) { return _mm256_min_ps(a, b); }
inline Floats native_max(Floats a, Floats b) { return _mm256_max_ps(a, b); }
// They order as their bits do, and more of the processor's ports can compare integers.
inline void native_order(Floats& a, Floats& b) {
    const __m256i one = __m256i(a), other = __m256i(b);
    a = Floats(_mm256_min_epi32(one, other)), b = Floats(_mm256_max_epi32(one, other));
}
inline Ints native_round(Floats a) { return Ints(_mm256_cvtps_epi32(a)); }
inline Wides native_multiply(Wides a, Wides b) {
    return Wides(_mm256_mul_epu32(__m256i(a), __m256i(b)));
}
inline Ints native_narrow(Wides even, Wides odd) {
    return Ints(_mm256_blend_epi32(__m256i(even), __m256i(odd << 32), 0xAA));
}

// With 16 registers, Philox is quicker on eight words to a vector than on four.
#define PACKED_WORDS
inline Ints native_reorder(Ints a) { return Ints(_mm256_shuffle_epi32(__m256i(a), 0xD8)); }
inline Ints native_high_halves(Ints a, u32 b) {
    const Wides even = native_multiply(Wides(a), b + Wides{});
    const Wides odd = native_multiply(Wides(a) >> 32, b + Wides{});
    return Ints(_mm256_shuffle_ps(Floats(even), Floats(odd), 0xDD));
}

inline u32 native_below(Floats a, Floats b) {
    return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_LT_OQ));
}

inline Floats native_gather(const float* values, Ints index) {
    return _mm256_i32gather_ps(values, __m256i(index), sizeof(float));
}

// For each set of lanes, their numbers in order.
constexpr struct Packings {
    unsigned char lanes[256][8] = {};
    constexpr Packings() {
        for (int chosen = 0; chosen < 256; ++chosen)
            for (int k = 0, size = 0; k < 8; ++k)
                if (chosen >> k & 1) lanes[chosen][size++] = k;
    }
    const __m128i* of(u32 chosen) const { return reinterpret_cast<const __m128i*>(lanes[chosen]); }
} PACKINGS;

inline int native_pack(u32* out, Ints values, u32 chosen) {
    const __m256i order = _mm256_cvtepu8_epi32(_mm_loadl_epi64(PACKINGS.of(chosen)));
    const __m256i packed = _mm256_permutevar8x32_epi32(__m256i(values), order);
    __builtin_memcpy(out, &packed, sizeof packed);
    return __builtin_popcount(chosen);
}

#include "entry.h"

}  // namespace

const Target AVX2 = target_named("avx2");
