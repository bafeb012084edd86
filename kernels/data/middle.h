// The sample median and its MAD, rounded exactly as madgpu/_estimators/deviations.py does.

#include <algorithm>
#include <cmath>
#include <cstddef>

using Index = std::ptrdiff_t;

// The middle values, and the median and the raw MAD as offsets from the upper one.
struct Middle {
    double lower = NAN, upper = NAN, centre = NAN, mad = NAN;

    Middle() = default;
    Middle(double lower, double upper) : lower(lower), upper(upper) {
        centre = lower == upper && std::isfinite(upper) ? 0 : offset(lower) / 2 + offset(upper) / 2;
    }
    double offset(double value) const { return std::isinf(upper) ? value : value - upper; }
    double from_median(double value) const { return value - upper - centre; }
};

// The first index in [0, end) from which `holds`, or else `end`. Quick if that is near `hint`.
template <class Holds>
Index first_from(Index hint, Index end, Holds holds) {
    Index low = std::min(hint, end), high = low;
    for (Index step = 1; high < end && !holds(high); step *= 2)
        low = high + 1, high = std::min(high + step, end);
    if (high == std::min(hint, end))
        for (Index step = 1; low > 0 && holds(low - 1); step *= 2)
            high = low - 1, low = std::max<Index>(low - step, 0);
    while (low < high) {
        const Index middle = (low + high) / 2;
        holds(middle) ? high = middle : low = middle + 1;
    }
    return low;
}

// Of n values in order. Those nearest to the median are a run, whose `start` is also the next hint.
// at(rank, zone) is told whether the rank is near that run's start (0), the middle (1) or its end.
template <class At>
Middle middle_of_sorted(At at, Index n, Index& start) {
    const Index half = (n - 1) / 2;
    Middle found(at(half, 1), at(n / 2, 1));
    if (!std::isfinite(found.centre)) {  // the distance between equal infinities has no value
        found.mad = found.lower == found.upper ? NAN : INFINITY;
        return found;
    }
    const auto below = [&](Index rank) { return -found.from_median(at(rank, 0)); };
    const auto above = [&](Index rank) { return found.from_median(at(rank, 2)); };
    const Index last = n - half - 1;
    start = first_from(start, last, [&](Index s) { return below(s) <= above(s + half + 1); });
    found.mad = std::max(std::abs(below(start)), std::abs(above(start + half)));
    if (n % 2 == 0) {
        const double next = std::min(start > 0 ? below(start - 1) : INFINITY,
                                     start < last ? above(start + half + 1) : INFINITY);
        found.mad = found.mad / 2 + next / 2;
    }
    return found;
}
