// The widest vectors of this build, and the few operations that GCC's and Clang's vector extensions
// lack. No other file in this folder knows the instruction set.

#pragma once

#ifdef __AVX2__
#include <immintrin.h>
#endif

#include <cstdint>
#include <cstring>
#include <type_traits>

#include "../search.h"

#define INLINE inline __attribute__((always_inline))

namespace {

#if defined(__AVX512BW__)
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX2__)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif

template <class T, int LANES>
struct VectorOf {
    typedef T type __attribute__((vector_size(LANES * sizeof(T))));
};
template <class T, int LANES = VECTOR_BYTES / sizeof(T)>
using Vector = typename VectorOf<T, LANES>::type;

constexpr int WIDTH = VECTOR_BYTES / sizeof(double);
using Doubles = Vector<double>;
using Counts = decltype(Doubles{} < Doubles{});  // a comparison that holds gives -1
// Of samples that lie side by side, so many values are read together. More would fight for the cache.
constexpr Index RANKS_AT_ONCE = 4;

template <class Whole, class T>
INLINE Whole load(const T* values) {
    Whole whole;
    std::memcpy(&whole, values, sizeof whole);
    return whole;
}

template <class T, class Whole>
INLINE void store(T* values, Whole whole) {
    std::memcpy(values, &whole, sizeof whole);
}

// Asks for values[offset] to be brought near. It need not exist.
template <class T>
INLINE void prefetch(const T* values, Index offset) {
    __builtin_prefetch(reinterpret_cast<const void*>(uintptr_t(values) + offset * sizeof(T)), 0, 2);
}

INLINE Doubles filled_with(double value) { return value - Doubles{}; }

template <class V>
INLINE V smaller(V a, V b) {
    return a < b ? a : b;
}

template <class V>
INLINE V larger(V a, V b) {
    return a > b ? a : b;
}

template <class V>
INLINE void order(V& low, V& high) {
    const V least = smaller(low, high);
    high = larger(low, high), low = least;
}

INLINE Doubles absolute(Doubles a) { return Doubles(Counts(a) & INT64_MAX); }

// Loads WIDTH values of any type as doubles.
INLINE Doubles load_doubles(const double* values) { return load<Doubles>(values); }

#if defined(__AVX512BW__)

INLINE Doubles load_doubles(const float* values) { return _mm512_cvtps_pd(load<__m256>(values)); }
INLINE Doubles load_doubles(const uint16_t* values) {
    return _mm512_cvtepi32_pd(_mm256_cvtepu16_epi32(load<__m128i>(values)));
}

// These two return a bit for each lane in which they hold.
INLINE unsigned below(Doubles a, Doubles b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
INLINE unsigned at_most(Doubles a, Doubles b) { return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ); }

#elif defined(__AVX2__)

INLINE Doubles load_doubles(const float* values) { return _mm256_cvtps_pd(load<__m128>(values)); }
INLINE Doubles load_doubles(const uint16_t* values) {
    return _mm256_cvtepi32_pd(_mm_cvtepu16_epi32(_mm_cvtsi64_si128(load<int64_t>(values))));
}
INLINE unsigned below(Doubles a, Doubles b) { return _mm256_movemask_pd(Doubles(a < b)); }
INLINE unsigned at_most(Doubles a, Doubles b) { return _mm256_movemask_pd(Doubles(a <= b)); }

#else

template <class T>
INLINE Doubles load_doubles(const T* values) {
    return Doubles{double(values[0]), double(values[1])};
}
INLINE unsigned below(Doubles a, Doubles b) { return (a[0] < b[0]) | (a[1] < b[1]) << 1; }
INLINE unsigned at_most(Doubles a, Doubles b) { return (a[0] <= b[0]) | (a[1] <= b[1]) << 1; }

#endif

constexpr unsigned EVERY_LANE = (1 << WIDTH) - 1;

#ifdef __AVX2__

// For each set of lanes, the order of the lanes' 32-bit halves that has those lanes first.
constexpr struct Orders {
    alignas(VECTOR_BYTES) int halves[1 << WIDTH][2 * WIDTH] = {};
    constexpr Orders() {
        for (int chosen = 0; chosen < 1 << WIDTH; ++chosen) {
            int size = 0;
            for (int is_chosen = 1; is_chosen >= 0; --is_chosen)
                for (int half = 0; half < 2 * WIDTH; ++half)
                    if ((chosen >> half / 2 & 1) == is_chosen) halves[chosen][size++] = half;
        }
    }
} ORDERS;

INLINE int count_lanes(unsigned lanes) { return __builtin_popcount(lanes); }

// Returns the values of the chosen lanes, followed by the others.
INLINE Doubles chosen_first(Doubles values, unsigned chosen) {
#ifdef __AVX512BW__
    return Doubles(_mm512_permutexvar_ps(load<__m512i>(ORDERS.halves[chosen]), __m512(values)));
#else
    return Doubles(_mm256_permutevar8x32_ps(__m256(values), load<__m256i>(ORDERS.halves[chosen])));
#endif
}

#else

INLINE int count_lanes(unsigned lanes) { return lanes - (lanes >> 1); }
INLINE Doubles chosen_first(Doubles values, unsigned chosen) {
    const int first = chosen == 2;
    return Doubles{values[first], values[1 - first]};
}

#endif

// Does the same, but the values that follow may be anything.
INLINE Doubles chosen_alone(Doubles values, unsigned chosen) {
#ifdef __AVX512BW__
    return _mm512_mask_compress_pd(values, chosen, values);
#else
    return chosen_first(values, chosen);
#endif
}

}  // namespace
