// Adding up the values that each sample keeps, as madgpu/_library/stacks/pixels.py does.

#pragma once

#include <algorithm>

#include "../build.h"
#include "vectors.h"

namespace {

// The running totals of one row, or of WIDTH rows side by side.
template <class V>
struct Totals {
    V count, sum, squares;

    template <class Truth>
    INLINE void add(V offset, Truth is_wanted) {
        const auto is_kept = (offset == offset) & is_wanted;
        const V kept = is_kept ? offset : V{};
        count += is_kept ? V{} + 1 : V{}, sum += kept, squares += kept * kept;
    }
};

// Tells which of WIDTH consecutive flags are false.
INLINE Counts are_false(const bool* flags) {
    int64_t bytes = 0;
    std::memcpy(&bytes, flags, WIDTH);
    Counts own_byte;
    for (int k = 0; k < WIDTH; ++k) own_byte[k] = int64_t(1) << 8 * k;
    return (own_byte & bytes) == 0;
}

// `totals` has a line each for the rows' counts, sums and sums of squares, and starts at 0.
template <class T>
void add_totals(Rows<const T> rows, const double* centre, Rows<const bool> dropped, double* totals) {
    double *counts = totals, *sums = counts + rows.count, *squares = sums + rows.count;
    const bool are_consecutive = rows.between == 1 && dropped.between == 1;
    const Index in_vectors = are_consecutive ? rows.count / WIDTH * WIDTH : 0;

    for (Index first = 0; first < rows.n; first += RANKS_AT_ONCE) {
        const Index end = std::min(first + RANKS_AT_ONCE, rows.n);
        for (Index k = 0; k < in_vectors; k += WIDTH) {
            Totals<Doubles> own{load_doubles(counts + k), load_doubles(sums + k),
                                load_doubles(squares + k)};
            for (Index i = first; i < end; ++i)
                own.add(load_doubles(rows.values + i * rows.along + k) - load_doubles(centre + k),
                        are_false(dropped.values + i * dropped.along + k));
            store(counts + k, own.count), store(sums + k, own.sum), store(squares + k, own.squares);
        }
    }
    for (Index k = in_vectors; k < rows.count; ++k) {
        Totals<double> own{};
        for (Index i = 0; i < rows.n; ++i)
            own.add(rows.values[k * rows.between + i * rows.along] - centre[k],
                    !dropped.values[k * dropped.between + i * dropped.along]);
        counts[k] = own.count, sums[k] = own.sum, squares[k] = own.squares;
    }
}

}  // namespace
