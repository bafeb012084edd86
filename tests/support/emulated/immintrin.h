// The AVX-512 intrinsics that the kernel uses, in plain C++, for processors that lack them.

using __m512 = float __attribute__((vector_size(64)));
using __m512i = long long __attribute__((vector_size(64)));
constexpr int _CMP_LT_OQ = 17;

#define EACH(type, count, value) \
    type result; \
    for (int k = 0; k < count; ++k) result[k] = value; \
    return result

inline __m512 _mm512_fmadd_ps(__m512 a, __m512 b, __m512 c) { EACH(__m512, 16, __builtin_fmaf(a[k], b[k], c[k])); }
inline __m512 _mm512_sqrt_ps(__m512 a) { EACH(__m512, 16, __builtin_sqrtf(a[k])); }
inline __m512 _mm512_min_ps(__m512 a, __m512 b) { return a < b ? a : b; }
inline __m512 _mm512_max_ps(__m512 a, __m512 b) { return a > b ? a : b; }
inline __m512i _mm512_mul_epu32(__m512i a, __m512i b) { EACH(__m512i, 8, 1ull * unsigned(a[k]) * unsigned(b[k])); }
inline __m512 _mm512_mask_moveldup_ps(__m512 rest, unsigned short mask, __m512 a) { EACH(__m512, 16, mask >> k & 1 ? a[k & ~1] : rest[k]); }
inline auto _mm512_cvtps_epi32(__m512 a) { EACH(decltype(a < a), 16, __builtin_lrintf(a[k])); }

inline __m512 _mm512_i32gather_ps(__m512i index, const void* values, int scale) {
    using Ints = int __attribute__((vector_size(64)));
    if (scale != sizeof(float)) __builtin_trap();
    EACH(__m512, 16, static_cast<const float*>(values)[Ints(index)[k]]);
}

inline __m512i _mm512_i64gather_epi64(__m512i index, const void* values, int scale) {
    long long pair;
    EACH(__m512i, 8, (__builtin_memcpy(&pair, static_cast<const char*>(values) + scale * index[k], 8), pair));
}

inline unsigned short _mm512_cmp_ps_mask(__m512 a, __m512 b, int predicate) {
    if (predicate != _CMP_LT_OQ) __builtin_trap();
    unsigned short mask = 0;
    for (int k = 0; k < 16; ++k) mask |= (a[k] < b[k]) << k;
    return mask;
}

inline __m512i _mm512_maskz_compress_epi32(unsigned short mask, __m512i a) {
    using Ints = int __attribute__((vector_size(64)));
    Ints result{};
    for (int k = 0, size = 0; k < 16; ++k)
        if (mask >> k & 1) result[size++] = Ints(a)[k];
    return __m512i(result);
}
