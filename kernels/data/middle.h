// The sample median and its MAD, rounded exactly as madgpu/_sorting/deviations.py does.

#pragma once

#include <algorithm>
#include <cmath>

#include "search.h"

// A sample's two middle values. Its median and its raw scale are offsets from the upper one, or
// from 0 if that is infinite.
struct Middle {
    double lower = NAN, upper = NAN, centre = NAN, scale = NAN;

    Middle() = default;
    // Finds the median, halfway between the middle values. The caller fills in the scale.
    Middle(double lower, double upper) : lower(lower), upper(upper) {
        const bool median_is_upper = lower == upper && std::isfinite(upper);
        centre = median_is_upper ? 0 : offset(lower) / 2 + offset(upper) / 2;
    }

    double offset(double value) const { return std::isinf(upper) ? value : value - upper; }
    double from_median(double value) const { return value - upper - centre; }
};

// The three places at which `middle_of_sorted` reads a sample. A reader may keep a cache for each.
enum Zone { BELOW, AT_MEDIAN, ABOVE, ZONES };

// Returns the median and the MAD of n sorted values, which at(rank, zone) gives.
//
// The half of the values that are nearest to the median have consecutive ranks. `start` is a guess
// at the first of those ranks, and becomes the true one.
template <class At>
Middle middle_of_sorted(At at, Index n, Index& start) {
    Middle middle(at((n - 1) / 2, AT_MEDIAN), at(n / 2, AT_MEDIAN));
    if (!std::isfinite(middle.centre)) {  // the distance between equal infinities has no value
        middle.scale = middle.lower == middle.upper ? NAN : INFINITY;
        return middle;
    }
    const auto distance_below = [&](Index rank) { return -middle.from_median(at(rank, BELOW)); };
    const auto distance_above = [&](Index rank) { return middle.from_median(at(rank, ABOVE)); };

    // The run moves up for as long as it would gain a nearer value than it loses.
    const Index length = (n + 1) / 2, last_start = n - length;
    const auto stays = [&](Index first) {
        return distance_below(first) <= distance_above(first + length);
    };
    start = first_from(start, last_start, stays);
    const Index end = start + length;
    middle.scale = std::max(std::abs(distance_below(start)), std::abs(distance_above(end - 1)));

    if (n % 2 == 0) {  // then the MAD lies halfway to the nearest value outside the run
        const double before = start > 0 ? distance_below(start - 1) : INFINITY;
        const double after = end < n ? distance_above(end) : INFINITY;
        middle.scale = middle.scale / 2 + std::min(before, after) / 2;
    }
    return middle;
}
