// Brute force for a few values, where vectors with no branch beat any search.

#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "../build.h"
#include "vectors.h"

namespace {

// Loads a vector, of which only `left` values may exist. `filler` stands for the others.
template <class T>
INLINE Doubles load_at_most(const T* values, Index left, double filler) {
    if (left >= WIDTH) return load_doubles(values);
    Doubles some = filled_with(filler), lane;
    for (int k = 0; k < WIDTH; ++k) lane[k] = k;
    for (Index k = 0; k < left; ++k) some = lane == double(k) ? filled_with(values[k]) : some;
    return some;
}

// Returns the values of a rank and of the one before it. Each is the largest value that has at most
// so many below it.
inline std::pair<double, double> select_among_few(const double* x, Index n, Index rank) {
    const Doubles lowest = filled_with(-INFINITY);
    Doubles previous = lowest, at_rank = lowest;
    for (Index first = 0; first < n; first += WIDTH) {
        // The last vector may overlap the one before, which does no harm.
        const Doubles some = load_at_most(x + std::max<Index>(std::min(first, n - WIDTH), 0), n, INFINITY);
        Counts lower{};
        for (Index i = 0; i < n; ++i) lower = x[i] < some ? lower + 1 : lower;
        previous = larger(previous, lower < rank ? some : lowest);
        at_rank = larger(at_rank, lower <= rank ? some : lowest);
    }
    // The casts copy each element, because Clang binds no reference to one.
    double before = previous[0], own = at_rank[0];
    for (int k = 1; k < WIDTH; ++k) {
        before = std::max(before, double(previous[k]));
        own = std::max(own, double(at_rank[k]));
    }
    return {before, own};
}

inline void reach_among_few(const double* x, Index n, Index h, double* out) {
    for (Index first = 0; first < n; first += WIDTH) {
        const Doubles some = load_at_most(x + first, n - first, INFINITY);
        Doubles least = filled_with(INFINITY);
        for (Index run = 0; run + h <= n; ++run)
            least = smaller(least, larger(some - x[run], x[run + h - 1] - some));
        store(out + first, least);
    }
}

}  // namespace
