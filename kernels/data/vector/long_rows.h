// The sample median and the MAD of long samples, by selection. They are read where they lie, and
// rounded exactly as madgpu/_sorting/deviations.py does.

#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "../build.h"
#include "brute_force.h"
#include "copying.h"
#include "quickselect.h"
#include "vectors.h"

namespace {

// The two things that are selected among: a sample's values, and their distances from its median.
struct Themselves {
    template <class V>
    V operator()(V values) const {
        return values;
    }
};
struct Distances {
    double upper, centre;
    double operator()(double value) const { return std::abs(value - upper - centre); }
    Doubles operator()(Doubles values) const { return absolute(values - upper - centre); }
};

// Two bounds, and how many values lie below them, from one to the other, and anywhere at all.
struct Bracket {
    double low, high;
    Index below = 0, kept = 0, size = 0;
};

// Copies what lies in the bracket to `room`, and counts. Only the first pass counts the size.
template <bool COUNTS_SIZE, class T, class Of>
INLINE void keep(const T* x, Index n, Of of, Bracket& bracket, double* room) {
    const Doubles low = filled_with(bracket.low), high = filled_with(bracket.high);
    constexpr Index AHEAD = 8192 / sizeof(T);
    Index under = 0, kept = 0, size = 0;
    const auto take = [&](Doubles loaded) __attribute__((always_inline)) {
        const Doubles values = of(loaded);
        const unsigned is_under = below(values, low), is_kept = at_most(values, high) ^ is_under;
        store(room + kept, chosen_alone(values, is_kept));
        under += count_lanes(is_under), kept += count_lanes(is_kept);
        if constexpr (COUNTS_SIZE) size += count_lanes(at_most(values, values));
    };
    Index done = 0;
    for (; done + WIDTH <= n; done += WIDTH) {
        prefetch(x, done + AHEAD);
        take(load_doubles(x + done));
    }
    if (done < n) take(load_at_most(x + done, n - done, NAN));
    bracket.below = under, bracket.kept = kept;
    if constexpr (COUNTS_SIZE) bracket.size = size;
}

// Makes a first guess at two bounds around the middle, as Floyd and Rivest (1975) do.
template <class T, class Of>
Bracket from_a_sample(const T* x, Index n, Of of, double* room) {
    constexpr Index SMALL_SAMPLE = 16, LONG = 1 << 13;
    const Index wanted = n < LONG ? SMALL_SAMPLE : Index(0.5 * std::cbrt(double(n) * n));
    const Index step = n / wanted, jitter = n < LONG ? 0 : 7;  // so that no period lines up with it
    const auto sample = [&] {
        Index size = 0;
        for (Index k = 0; k < wanted; ++k) {
            const double each = room[size] = of(double(x[k * step + (k * 5 & jitter)]));
            size += each == each;
        }
        return size;
    };
    const Index size = sample();
    if (size < 4) return {-INFINITY, INFINITY};
    const Index margin = std::min(Index((n < LONG ? 0.6 : 1.3) * std::sqrt(size)), size / 2 - 1);
    const double low = select_rank(room, room + size, size, size / 2 - margin).first;
    if (size > FEW) sample();  // which that selection has overwritten
    return {low, select_rank(room, room + size, size, size / 2 + margin).second};
}

// Makes a better guess, if the values are evenly spread. It is not finite if the last kept none.
inline Bracket interpolated(const Bracket& last) {
    const double slope = (last.high - last.low) / last.kept;
    const double margin = 1.5 * std::sqrt(last.size) * slope;
    const double centre = last.low + slope * (last.size / 2 - last.below);
    return {centre - margin, centre + margin, 0, 0, last.size};
}

// Returns the two middle values, given a bracket that has been through one pass. After three passes
// that miss the middle, everything is kept.
template <class T, class Of>
std::pair<double, double> middle_pair(const T* x, Index n, Of of, Bracket bracket, double* room) {
    const Index size = bracket.size;
    for (int passes = 1;; ++passes) {
        const bool holds = bracket.below <= (size - 1) / 2 && size / 2 < bracket.below + bracket.kept;
        if (holds && bracket.low == bracket.high) return {bracket.low, bracket.low};
        if (holds && bracket.kept <= size / 2 + 64) break;
        const Bracket next = interpolated(bracket);
        const double width = next.high - next.low;
        const bool can_improve = passes < 3 && width > 0 && width < INFINITY;
        if (holds && !can_improve) break;
        bracket = can_improve ? next : Bracket{-INFINITY, INFINITY, 0, 0, size};
        keep<false>(x, n, of, bracket, room);
    }
    const Index rank = size / 2 - bracket.below;
    const auto [previous, upper] = select_rank(room, room + bracket.kept, bracket.kept, rank);
    return {size % 2 ? upper : previous, upper};
}

// Measures one row. `room` has 2 n + WIDTH values.
template <class T>
void measure_long(const T* x, Index n, double* room, Index row, Medians& found) {
    Bracket bracket = from_a_sample(x, n, Themselves(), room);
    bracket.size = n;
    keep<std::is_floating_point_v<T>>(x, n, Themselves(), bracket, room);
    const Index size = bracket.size < n && found.nan_spoils ? 0 : bracket.size;
    found.has_nan |= bracket.size < n;

    double lower = NAN, upper = NAN, centre = NAN, mad = NAN;
    if (size) {
        std::tie(lower, upper) = middle_pair(x, n, Themselves(), bracket, room);
        centre = (lower - upper) / 2;
        if (std::isfinite(centre)) {
            const Distances distances{upper, centre};
            bracket = from_a_sample(x, n, distances, room);
            bracket.size = size;
            keep<false>(x, n, distances, bracket, room);
            const auto [near, far] = middle_pair(x, n, distances, bracket, room);
            mad = size % 2 ? near : near / 2 + far / 2;
        }
        found.is_safe &= std::abs(upper) + std::abs(centre) + mad < found.limit;
    }
    if (found.lower) found.lower[row] = lower;
    found.upper[row] = upper, found.centre[row] = centre, found.mad[row] = mad;
    found.sizes[row] = size;
    if (found.sizes_seen.empty() || found.sizes_seen.back() != size) found.sizes_seen.push_back(size);
}

// Strided rows are copied several at a time. Pages that are never touched cost nothing.
template <class T>
void measure_long_rows(Rows<const T> rows, Medians& found) {
    const Index n = rows.n;
    const std::unique_ptr<double[]> room(new double[2 * n + WIDTH]);
    if (rows.along == 1) {
        for (Index row = 0; row < rows.count; ++row)
            measure_long(rows.values + row * rows.between, n, room.get(), row, found);
        return;
    }
    constexpr Index IN_A_LINE = 64 / sizeof(T), STRETCH = 16, IN_CACHE = 1 << 19;
    const Index fit = IN_CACHE / (n * sizeof(T)) / IN_A_LINE * IN_A_LINE;
    const Index together = std::min(std::clamp(fit, IN_A_LINE, 8 * IN_A_LINE), rows.count);
    const Index pitch = ((n / IN_A_LINE + 1) | 1) * IN_A_LINE;  // odd, for the cache's sake
    const std::unique_ptr<T[]> copy(new T[together * pitch]);
    for (Index first = 0; first < rows.count; first += together) {
        const Index count = std::min(together, rows.count - first);
        const T* start = rows.values + first * rows.between;
        for (Index done = 0; done < n; done += STRETCH) {
            for (Index i = done + STRETCH; i < done + 2 * STRETCH; ++i)  // the next stretch
                for (Index k = 0; k < count; k += IN_A_LINE)
                    prefetch(start, i * rows.along + k * rows.between);
            copy_block(start + done * rows.along, rows.between, rows.along, copy.get() + done, pitch,
                       count, std::min(STRETCH, n - done));
        }
        for (Index k = 0; k < count; ++k)
            measure_long(&copy[k * pitch], n, room.get(), first + k, found);
    }
}

}  // namespace
