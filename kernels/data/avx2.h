// Selection's two inner loops, four values at a time. Each does most of its range, from the start,
// and returns how many values that was. quickselect.h has their plain forms, which do the rest.

#pragma once

#include "middle.h"
#include "search.h"

// Two values, and how many others lie below them and from one to the other.
struct Bracket {
    double low, high;
    Index below = 0, kept = 0;
};

#ifdef __x86_64__
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2,popcnt")))
inline bool has_avx2 = (__builtin_cpu_init(), __builtin_cpu_supports("avx2"));

// For each set of lanes, the order of their halves that has those lanes first.
constexpr struct Orders {
    alignas(32) int halves[16][8] = {};
    constexpr Orders() {
        for (int chosen = 0; chosen < 16; ++chosen)
            for (int k = 0, size = 0; k < 16; ++k)
                if ((chosen >> k % 8 / 2 & 1) == (k < 8)) halves[chosen][size++] = k % 8;
    }
} ORDERS;

AVX2 inline __m256d chosen_first(__m256d values, int chosen) {
    const __m256i order = *reinterpret_cast<const __m256i*>(ORDERS.halves[chosen]);
    return _mm256_castps_pd(_mm256_permutevar8x32_ps(_mm256_castpd_ps(values), order));
}

AVX2 inline Index split_by_fours(const double* from, Index n, double pivot, double* to,
                                 Index& low) {
    const __m256d limit = _mm256_set1_pd(pivot);
    Index done = 0, below = 0;
    for (; done + 8 <= n; done += 4) {  // the two stores must not meet
        const __m256d values = _mm256_loadu_pd(from + done);
        const int chosen = _mm256_movemask_pd(_mm256_cmp_pd(values, limit, _CMP_LT_OQ));
        const __m256d parted = chosen_first(values, chosen);
        _mm256_storeu_pd(to + below, parted);
        _mm256_storeu_pd(to + n - (done - below) - 4, parted);
        below += __builtin_popcount(chosen);
    }
    low = below;
    return done;
}

AVX2 inline Index keep_by_fours(const double* from, Index n, const Middle* middle, Bracket& bracket,
                                double* to) {
    const __m256d low = _mm256_set1_pd(bracket.low), high = _mm256_set1_pd(bracket.high);
    const double upper = middle ? middle->upper : 0, centre = middle ? middle->centre : 0;
    const __m256d sign = _mm256_set1_pd(middle ? -0.0 : 0.0);
    Index done = 0, below = 0, kept = 0;
    for (; done + 4 <= n; done += 4) {
        const __m256d offsets = _mm256_loadu_pd(from + done) - upper - centre;
        const __m256d values = _mm256_andnot_pd(sign, offsets);
        const int under = _mm256_movemask_pd(_mm256_cmp_pd(values, low, _CMP_LT_OQ));
        const int chosen = _mm256_movemask_pd(_mm256_cmp_pd(values, high, _CMP_LE_OQ)) ^ under;
        _mm256_storeu_pd(to + kept, chosen_first(values, chosen));
        below += __builtin_popcount(under), kept += __builtin_popcount(chosen);
    }
    bracket.below = below, bracket.kept = kept;
    return done;
}

#else

#define AVX2
inline bool has_avx2 = false;
inline Index split_by_fours(const double*, Index, double, double*, Index&) { return 0; }
inline Index keep_by_fours(const double*, Index, const Middle*, Bracket&, double*) { return 0; }

#endif
