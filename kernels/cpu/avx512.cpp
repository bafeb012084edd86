// The kernel for x86-64 with AVX-512F.

#include <immintrin.h>

#include "target.h"

namespace {

using Floats = float __attribute__((vector_size(64)));
using Ints = u32 __attribute__((vector_size(64)));
using Wides = u64 __attribute__((vector_size(64)));
constexpr int SIDE_BY_SIDE = 3;

inline Floats native_fma(Floats a, Floats b, Floats c) { return _mm512_fmadd_ps(a, b, c); }
inline Floats native_sqrt(Floats a) { return _mm512_sqrt_ps(a); }
inline Floats native_min(Floats a, Floats b) { return _mm512_min_ps(a, b); }
inline Floats native_max(Floats a, Floats b) { return _mm512_max_ps(a, b); }
inline Ints native_round(Floats a) { return Ints(_mm512_cvtps_epi32(a)); }
inline Wides native_multiply(Wides a, Wides b) {
    return Wides(_mm512_mul_epu32(__m512i(a), __m512i(b)));
}
inline Ints native_narrow(Wides even, Wides odd) {
    return Ints(_mm512_mask_moveldup_ps(Floats(even), 0xAAAA, Floats(odd)));
}
inline u32 native_below(Floats a, Floats b) { return _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ); }
inline Floats native_gather(const float* values, Ints index) {
    return _mm512_i32gather_ps(__m512i(index), values, sizeof(float));
}
inline Wides native_pairs(const float* table, Ints place, int odd) {
    const Wides own = odd ? Wides(place) >> 32 : Wides(place) & 0xFFFFFFFFull;
    return Wides(_mm512_i64gather_epi64(__m512i(own), table, sizeof(float)));
}
inline int native_pack(u32* out, Ints values, u32 chosen) {
    const __m512i packed = _mm512_maskz_compress_epi32(chosen, __m512i(values));
    __builtin_memcpy(out, &packed, sizeof packed);
    return __builtin_popcount(chosen);
}

#include "entry.h"

}  // namespace

const Target AVX512 = target_named("avx512");
