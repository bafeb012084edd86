// The medians and the MADs of short samples. They are sorted side by side in their own type, and
// then measured in doubles, rounded exactly as madgpu/_sorting/deviations.py does.

#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "../build.h"
#include "copying.h"
#include "networks.h"
#include "vectors.h"

namespace {

template <class T>
constexpr Index LONGEST_IN_LANES = sizeof(T) == 8 ? 256 : 512;  // by trial

// What was measured in WIDTH samples.
struct Middles {
    Doubles lower, upper, centre, mad;
};

// Measures WIDTH sorted samples of n values, from this lane on, by the sample median.
template <class T>
INLINE Middles by_sample_median(const Group<T>* sorted, Index lane, Index n) {
    const auto at = [&](Index rank) { return load_doubles(sorted[rank].of + lane); };
    const Doubles lower = at((n - 1) / 2), upper = at(n / 2), centre = (lower - upper) / 2;
    const auto above = [&](Index rank) { return at(rank) - upper - centre; };

    // The values that are nearest to the median have consecutive ranks. So the MAD is the least
    // distance that covers a run of half of them, or for even n its mean with that for one more.
    const Index half = (n + 1) / 2;
    Doubles down = -above(0);
    Doubles covers_half = larger(down, above(half - 1)), covers_more = filled_with(INFINITY);
    for (Index last = half; last < n; ++last) {
        const Doubles up = above(last);
        covers_more = smaller(covers_more, larger(down, up));
        down = -above(last - half + 1);
        covers_half = smaller(covers_half, larger(down, up));
    }
    const Doubles mad = n % 2 ? covers_half : covers_half / 2 + covers_more / 2;
    return {lower, upper, centre, mad + 0.0};  // which turns -0 into 0
}

// Does the same for samples of different sizes, a size at a time.
template <class T>
INLINE Middles by_sample_median(const Group<T>* sorted, Index lane, Doubles sizes, bool* is_seen) {
    const Doubles nan = filled_with(NAN);
    Middles all{nan, nan, nan, nan};
    for (unsigned left = EVERY_LANE; left;) {
        const double n = sizes[__builtin_ctz(left)];
        left &= ~(at_most(sizes, filled_with(n)) & at_most(filled_with(n), sizes));
        is_seen[Index(n)] = true;
        if (!n) continue;
        const Middles own = by_sample_median(sorted, lane, Index(n));
        all = {sizes == n ? own.lower : all.lower, sizes == n ? own.upper : all.upper,
               sizes == n ? own.centre : all.centre, sizes == n ? own.mad : all.mad};
    }
    return all;
}

// Adds up weights × at(rank), in the order of the ranks.
template <class At>
INLINE Doubles weighted_sum(Weights weights, At at) {
    Doubles sum{};
    for (Index k = 0; k < weights.count; ++k) sum += at(weights.first + k) * weights.values[k];
    return sum;
}

// Measures a Group<double>'s worth of sorted samples, from this lane on, by a weighted median.
template <class T>
INLINE void by_weights(const Group<T>* sorted, Index first_lane, Index n, Weights weights,
                       Group<double>* deviations, Middles* middles) {
    constexpr Index PARTS = Group<double>::LANES / WIDTH;
    for (Index part = 0; part < PARTS; ++part) {
        const Index lane = part * WIDTH;
        const auto at = [&](Index rank) { return load_doubles(sorted[rank].of + first_lane + lane); };
        const Doubles upper = at(n / 2);
        const Doubles centre = weighted_sum(weights, [&](Index rank) { return at(rank) - upper; });
        for (Index rank = 0; rank < n; ++rank)
            store(deviations[rank].of + lane, absolute(at(rank) - upper - centre));
        middles[part] = {at((n - 1) / 2), upper, centre, Doubles{}};
    }
    sort_valleys(deviations, n);
    for (Index part = 0; part < PARTS; ++part) {
        const auto at = [&](Index rank) { return load_doubles(deviations[rank].of + part * WIDTH); };
        middles[part].mad = weighted_sum(weights, at);
    }
}

// Fills the ranks beyond n with the largest value. The network leaves them so.
template <class T>
INLINE void pad(Group<T>* ranks, Index n) {
    using Limits = std::numeric_limits<T>;
    const T largest = Limits::has_infinity ? Limits::infinity() : Limits::max();
    for (Index i = n; i < padded_length(n); ++i) std::fill_n(ranks[i].of, Group<T>::LANES, largest);
}

// Copies some rows into the lanes. Lanes that are left over get zeros.
template <class T>
INLINE void gather(Rows<const T> rows, Index first, Group<T>* ranks) {
    constexpr Index LANES = Group<T>::LANES;
    const T* start = rows.values + first * rows.between;
    if (first + LANES > rows.count) {
        std::fill_n(ranks, rows.n, Group<T>{});
        copy_block(start, rows.along, rows.between, ranks->of, LANES, rows.n, rows.count - first);
        return;
    }
    copy_block(start, rows.along, rows.between, ranks->of, LANES, rows.n, LANES);

    // Ask for a later group's values, so that they arrive while this one is being sorted.
    const Index pitch = rows.between == 1 ? rows.along : LANES;
    const Index ahead = rows.between == 1 ? 4 * LANES : LANES * rows.between;
    for (Index i = 0; i < rows.n; ++i) prefetch(start, ahead + i * pitch);
}

template <class T>
INLINE bool has_nan(const Group<T>* ranks, Index n) {
    Counts marks{};
    for (Index i = 0; i < n; ++i) {
        for (Index lane = 0; lane < Group<T>::LANES; lane += Group<T>::IN_A_VECTOR) {
            const auto values = load<Vector<T>>(ranks[i].of + lane);
            marks |= Counts(values != values);
        }
    }
    return below(Doubles{}, marks == 0 ? Doubles{} : filled_with(1));
}

// Turns each NaN into infinity, which sorts last, and counts the other values in each lane.
template <class T>
INLINE void close_gaps(Group<T>* ranks, Index n, Group<T>& sizes) {
    const Vector<T> infinity = std::numeric_limits<T>::infinity() - Vector<T>{};
    for (Index lane = 0; lane < Group<T>::LANES; lane += Group<T>::IN_A_VECTOR) {
        Vector<T> size{};
        for (Index i = 0; i < n; ++i) {
            const auto values = load<Vector<T>>(ranks[i].of + lane);
            size += values == values ? 1 - Vector<T>{} : Vector<T>{};
            store(ranks[i].of + lane, smaller(values, infinity));
        }
        store(sizes.of + lane, size);
    }
}

// Stores the results of the rows from `row` on, of which there are `count` in all.
INLINE void put(const Middles& middles, Doubles sizes, Index row, Index count, Medians& found) {
    const auto put_one = [&](auto* column, auto values) {
        if (row + WIDTH <= count) return store(column + row, values);
        for (Index k = 0; k < WIDTH; ++k)
            if (row + k < count) column[row + k] = values[k];
    };
    if (found.lower) put_one(found.lower, middles.lower);
    put_one(found.upper, middles.upper);
    put_one(found.centre, middles.centre);
    put_one(found.mad, middles.mad);
    const auto whole = __builtin_convertvector(sizes, Vector<int32_t, WIDTH>);
    put_one(found.sizes, __builtin_convertvector(whole, Counts));

    const Doubles reach = absolute(middles.upper) + absolute(middles.centre) + middles.mad;
    const unsigned is_empty = at_most(sizes, Doubles{});
    found.is_safe &= (below(reach, filled_with(found.limit)) | is_empty) == EVERY_LANE;
}

// Sorts and measures the group of rows from `first` on. Each size that occurs is marked as seen.
template <class T>
INLINE void measure_group(Group<T>* ranks, Index first, Rows<const T> rows, Weights weights,
                          Group<double>* deviations, bool* is_seen, Medians& found) {
    const Index n = rows.n, lanes = std::min(Group<T>::LANES, rows.count - first);
    const bool has_gaps = has_nan(ranks, n);
    Group<T> sizes;
    if (has_gaps) {
        found.has_nan = true;
        if (weights.values) return void(found.is_safe = false);  // each size has its own weights
        close_gaps(ranks, n, sizes);
        std::fill(sizes.of + lanes, std::end(sizes.of), sizes.of[0]);
    } else {
        is_seen[n] = true;
    }
    sort_lanes(ranks, n);

    Middles weighted[Group<double>::LANES / WIDTH];
    for (Index lane = 0; lane < lanes; lane += WIDTH) {
        Doubles own_sizes = filled_with(n);
        Middles middles;
        if (weights.values) {
            const Index part = lane % Group<double>::LANES / WIDTH;
            if (!part) by_weights(ranks, lane, n, weights, deviations, weighted);
            middles = weighted[part];
        } else if (has_gaps) {
            own_sizes = load_doubles(sizes.of + lane);
            if (found.nan_spoils) own_sizes = own_sizes < double(n) ? Doubles{} : own_sizes;
            middles = by_sample_median(ranks, lane, own_sizes, is_seen);
        } else {
            middles = by_sample_median(ranks, lane, n);
        }
        put(middles, own_sizes, first + lane, rows.count, found);
    }
}

// This stops at the first result that is not safe.
template <class T>
void measure_short_rows(Rows<const T> rows, Weights weights, Medians& found) {
    constexpr Index LANES = Group<T>::LANES, RANKS_IN_A_BATCH = 128;
    Group<T> ranks[LONGEST_IN_LANES<T>];
    Group<double> deviations[LONGEST_WEIGHTED];
    bool is_seen[LONGEST_IN_LANES<T> + 1] = {};

    // Copying several groups first spares a vector's load from waiting for its lanes' stores.
    const Index length = padded_length(rows.n), all_groups = (rows.count + LANES - 1) / LANES;
    const Index in_a_batch = std::clamp<Index>(RANKS_IN_A_BATCH / length, 1, all_groups);
    for (Index k = 0; k < in_a_batch; ++k) pad(ranks + k * length, rows.n);
    if (weights.values) pad(deviations, rows.n);

    for (Index done = 0; done < all_groups && found.is_safe; done += in_a_batch) {
        const Index groups = std::min(in_a_batch, all_groups - done);
        for (Index k = 0; k < groups; ++k) gather(rows, (done + k) * LANES, ranks + k * length);
        for (Index k = 0; k < groups; ++k) {
            const Index first = (done + k) * LANES;
            measure_group(ranks + k * length, first, rows, weights, deviations, is_seen, found);
        }
    }
    for (Index size = 0; size <= rows.n; ++size)
        if (is_seen[size]) found.sizes_seen.push_back(size);
}

}  // namespace
