// Adding up the values that each sample keeps, as madgpu/_library/stacks/pixels.py does.

#pragma once

#include <algorithm>

#include "../build.h"
#include "vectors.h"

namespace {

// The compiler makes vector code of this where `between` is 1.
template <class T>
INLINE void add_rank(const T* __restrict values, Index between, const uint8_t* __restrict dropped,
                     Index dropped_between, const double* __restrict centre, Index count,
                     double* __restrict counts, double* __restrict sums,
                     double* __restrict squares) {
    for (Index k = 0; k < count; ++k) {
        const double offset = values[k * between] - centre[k];
        const bool is_kept = (offset == offset) & !dropped[k * dropped_between];
        const double kept = is_kept ? offset : 0.0;
        counts[k] += is_kept ? 1.0 : 0.0, sums[k] += kept, squares[k] += kept * kept;
    }
}

// `totals` has a line each for the rows' counts, sums and sums of squares.
template <class T>
void add_totals(Rows<const T> rows, const double* centre, Rows<const bool> dropped, double* totals) {
    constexpr Index IN_CACHE = 256;  // rows
    for (Index first = 0; first < rows.count; first += IN_CACHE) {
        const Index count = std::min(IN_CACHE, rows.count - first);
        double *counts = totals + first, *sums = counts + rows.count, *squares = sums + rows.count;
        for (Index i = 0; i < rows.n; ++i) {
            const T* values = rows.values + first * rows.between + i * rows.along;
            const auto* drops = reinterpret_cast<const uint8_t*>(dropped.values) +
                                first * dropped.between + i * dropped.along;
            const auto add = [&](Index between, Index dropped_between) __attribute__((always_inline)) {
                add_rank(values, between, drops, dropped_between, centre + first, count, counts,
                         sums, squares);
            };
            rows.between == 1 && dropped.between == 1 ? add(1, 1) : add(rows.between, dropped.between);
        }
    }
}

}  // namespace
