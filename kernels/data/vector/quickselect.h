// Selecting a rank among doubles in any order, with no NaN.

#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "brute_force.h"
#include "vectors.h"

namespace {

// Copies the values that are below the pivot to the front and the rest to the back, with no branch.
// Returns how many are below.
inline Index split(const double* from, Index n, double pivot, double* to) {
    Index done = 0, low = 0;
    for (; done + 2 * WIDTH <= n; done += WIDTH) {  // the two stores must not meet
        const Doubles values = load_doubles(from + done);
        const unsigned chosen = below(values, filled_with(pivot));
        const Doubles parted = chosen_first(values, chosen);
        store(to + low, parted);
        store(to + n - (done - low) - WIDTH, parted);
        low += count_lanes(chosen);
    }
    for (; done < n; ++done) {
        to[low] = to[n - 1 - (done - low)] = from[done];
        low += from[done] < pivot;
    }
    return low;
}

// Returns the values of a rank and of the one before it. Both arrays are overwritten.
inline std::pair<double, double> select_rank(double* values, double* spare, Index n, Index rank) {
    const double *passed = values, *passed_end = values + 1;  // the latest to fall below the rank
    const auto previous = [&] { return *std::max_element(passed, passed_end); };
    for (int rounds = 0; n > FEW && rounds < 64; ++rounds) {
        const double a = values[n / 4], b = values[n / 2], c = values[n - 1 - n / 4];
        const double pivot = std::max(std::min(a, b), std::min(std::max(a, b), c));
        Index low = split(values, n, pivot, spare);
        if (!low) {  // the pivot is the least, and may be tied
            low = pivot == INFINITY ? n : split(values, n, std::nextafter(pivot, INFINITY), spare);
            if (rank < low) return {rank ? pivot : previous(), pivot};
        }
        std::swap(values, spare);
        if (rank < low) {
            n = low;
        } else {
            passed = values, passed_end = values + low;
            values += low, spare += low, n -= low, rank -= low;
        }
    }
    if (n <= FEW) {
        const auto [before, at_rank] = select_among_few(values, n, rank);
        return {rank ? before : previous(), at_rank};
    }
    std::nth_element(values, values + rank, values + n);  // if the values defeat those pivots
    return {rank ? *std::max_element(values, values + rank) : previous(), values[rank]};
}

}  // namespace
