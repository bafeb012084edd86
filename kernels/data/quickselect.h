// The median and the MAD of a long sample in any order, with no NaN.

#pragma once

#include <algorithm>
#include <cmath>
#include <tuple>
#include <utility>

#include "avx2.h"
#include "brute_force.h"
#include "middle.h"

// Copies the values that are below the pivot to the front and the rest to the back, with no branch.
inline Index split(const double* from, Index n, double pivot, double* to) {
    Index low = 0;
    for (Index i = has_avx2 ? split_by_fours(from, n, pivot, to, low) : 0; i < n; ++i) {
        to[low] = to[n - 1 - (i - low)] = from[i];
        low += from[i] < pivot;
    }
    return low;
}

// The values of a rank and of the one before it. Both arrays are overwritten.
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

// A first guess at two values around the middle one of at(i).
template <class At>
Bracket from_a_sample(At at, Index n, double* room) {
    if (n < 1 << 15) {
        double few[7];
        for (int k = 0; k < 7; ++k) {
            few[k] = at(k * (n / 7));
            for (int j = k; j > 0; --j)
                std::tie(few[j - 1], few[j]) = std::minmax({few[j - 1], few[j]});
        }
        return {few[2], few[4]};
    }
    const Index size = Index(0.5 * std::pow(n, 2.0 / 3)), margin = Index(1.3 * std::sqrt(size));
    const auto of_rank = [&](Index rank) {  // as Floyd and Rivest (1975) do
        for (Index k = 0; k < size; ++k) room[k] = at(k * (n / size) + k % 7);
        return select_rank(room, room + size, size, rank).second;
    };
    return {of_rank(size / 2 - margin), of_rank(size / 2 + margin)};
}

// A better one, if the values are evenly spread. It is not finite if the last kept none.
inline Bracket interpolated(const Bracket& last, Index n) {
    const double slope = (last.high - last.low) / last.kept, margin = 1.5 * std::sqrt(n) * slope;
    const double centre = last.low + slope * (n / 2 - last.below);
    return {centre - margin, centre + margin};
}

// The two middle values, or else the two middle distances from a median. A pass keeps what lies in
// a bracket. After three that miss, everything is kept.
inline std::pair<double, double> select_middle(const double* values, Index n, const Middle* middle,
                                               double* room) {
    const auto at = [=](Index i) {
        return middle ? std::abs(middle->from_median(values[i])) : values[i];
    };
    Bracket bracket = from_a_sample(at, n, room);
    for (int passes = 1;; ++passes) {
        for (Index i = has_avx2 ? keep_by_fours(values, n, middle, bracket, room) : 0; i < n; ++i) {
            const double each = room[bracket.kept] = at(i);
            const bool is_below = each < bracket.low;
            bracket.below += is_below, bracket.kept += (each <= bracket.high) - is_below;
        }
        const Bracket next = interpolated(bracket, n);
        const double width = next.high - next.low;
        const bool can_improve = passes < 3 && width > 0 && width < INFINITY;
        const bool holds = bracket.below <= (n - 1) / 2 && n / 2 < bracket.below + bracket.kept;
        if (holds && (bracket.kept <= n / 3 + 64 || !can_improve)) break;
        bracket = can_improve ? next : Bracket{-INFINITY, INFINITY};
    }
    const Index rank = n / 2 - bracket.below;
    const auto [previous, upper] = select_rank(room, room + bracket.kept, bracket.kept, rank);
    return {n % 2 ? upper : previous, upper};
}

// `room` has 2 n values.
inline Middle middle_of_long(const double* values, Index n, double* room) {
    const auto [lower, upper] = select_middle(values, n, nullptr, room);
    Middle middle(lower, upper);
    if (!std::isfinite(middle.centre)) return middle;
    const auto [near, far] = select_middle(values, n, &middle, room);
    middle.scale = n % 2 ? near : near / 2 + far / 2;
    return middle;
}
