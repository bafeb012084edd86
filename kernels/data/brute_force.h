// Brute force for a few values, where vectors with no branch beat any search.

#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "avx2.h"
#include "search.h"

constexpr Index FEW = 32;

using Two = double __attribute__((vector_size(16)));
using Four = double __attribute__((vector_size(32)));

// A few values in vectors. Infinities fill up the last one.
template <class Vector>
struct Few {
    static constexpr Index WIDTH = sizeof(Vector) / sizeof(double);

    static inline __attribute__((always_inline)) void load(Vector& into, const double* x,
                                                           Index left) {
        if (left >= WIDTH) return void(__builtin_memcpy(&into, x, sizeof into));
        for (Index k = 0; k < WIDTH; ++k) into[k] = k < left ? x[k] : INFINITY;
    }

    // Finds the values of a rank and of the one before it. Each is the largest value that has at
    // most so many below it.
    static inline __attribute__((always_inline)) std::pair<double, double> select(
        const double* x, Index n, Index rank) {
        const Vector lowest = Vector{} - double(INFINITY);
        Vector previous = lowest, at_rank = lowest, some;
        for (Index first = 0; first < n; first += WIDTH) {
            load(some, x + first, n - first);
            auto below = some < lowest;  // zeros. A comparison that holds gives -1
            for (Index i = 0; i < n; ++i) below -= x[i] < some;
            const Vector before = below < rank ? some : lowest;
            const Vector upto = below <= rank ? some : lowest;
            previous = before > previous ? before : previous;
            at_rank = upto > at_rank ? upto : at_rank;
        }
        // The casts copy each element, because Clang binds no reference to one.
        double lower = previous[0], upper = at_rank[0];
        for (Index k = 1; k < WIDTH; ++k) {
            lower = std::max(lower, double(previous[k]));
            upper = std::max(upper, double(at_rank[k]));
        }
        return {lower, upper};
    }

    // Writes how far each sorted value must reach to cover a run of h values. `out` has room for
    // whole vectors.
    static inline __attribute__((always_inline)) void reach(const double* x, Index n, Index h,
                                                            double* out) {
        for (Index first = 0; first < n; first += WIDTH) {
            Vector some, least = Vector{} + double(INFINITY);
            load(some, x + first, n - first);
            for (Index run = 0; run + h <= n; ++run) {
                const Vector down = some - x[run], up = x[run + h - 1] - some;
                const Vector far = down > up ? down : up;
                least = far < least ? far : least;
            }
            __builtin_memcpy(out + first, &least, sizeof least);
        }
    }
};

AVX2 inline std::pair<double, double> select_by_fours(const double* x, Index n, Index rank) {
    return Few<Four>::select(x, n, rank);
}
inline std::pair<double, double> select_among_few(const double* x, Index n, Index rank) {
    return has_avx2 ? select_by_fours(x, n, rank) : Few<Two>::select(x, n, rank);
}

AVX2 inline void reach_by_fours(const double* x, Index n, Index h, double* out) {
    Few<Four>::reach(x, n, h, out);
}
inline void reach_among_few(const double* x, Index n, Index h, double* out) {
    has_avx2 ? reach_by_fours(x, n, h, out) : Few<Two>::reach(x, n, h, out);
}
