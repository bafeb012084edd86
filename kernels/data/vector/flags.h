// Flagging the values that lie beyond their sample's limits, as madgpu/_library/judging.py does.

#pragma once

#include <algorithm>

#include "../build.h"
#include "vectors.h"

namespace {

// For each set of lanes, a flag for every lane.
constexpr struct LaneFlags {
    bool of[1 << WIDTH][WIDTH] = {};
    constexpr LaneFlags() {
        for (int lanes = 0; lanes < 1 << WIDTH; ++lanes)
            for (int k = 0; k < WIDTH; ++k) of[lanes][k] = lanes >> k & 1;
    }
} LANE_FLAGS;

// The limits of one sample, or of WIDTH. A NaN is never beyond them, and nothing is beyond a NaN.
template <class V>
struct OwnLimits {
    V pivot, centre, down, up;
};

INLINE bool is_beyond(double value, const OwnLimits<double>& own) {
    const double offset = value - own.pivot - own.centre;
    return (offset < -own.down) | (offset > own.up);
}

template <class T, class V>
INLINE void flag_vector(const T* values, const OwnLimits<V>& own, bool* flags) {
    const Doubles offsets = load_doubles(values) - own.pivot - own.centre;
    const unsigned beyond = below(offsets, -own.down - Doubles{}) | below(own.up - Doubles{}, offsets);
    std::memcpy(flags, LANE_FLAGS.of[beyond], WIDTH);
}

// Calls use(start) for vectors that cover at least WIDTH places. The last may overlap the one before.
template <class Use>
INLINE void for_vectors(Index places, Use use) {
    for (Index start = 0; start + WIDTH < places; start += WIDTH) use(start);
    use(places - WIDTH);
}

// Vectors lie across the rows or along them, whichever way the values are consecutive.
template <class T>
void flag_rows(Rows<const T> rows, Limits limits, Rows<bool> flags) {
    if (rows.between == 1 && flags.between == 1 && rows.count >= WIDTH) {
        for (Index first = 0; first < rows.n; first += RANKS_AT_ONCE) {
            const Index end = std::min(first + RANKS_AT_ONCE, rows.n);
            for_vectors(rows.count, [&](Index k) {
                const OwnLimits<Doubles> own{
                    load_doubles(limits.pivot + k), load_doubles(limits.centre + k),
                    load_doubles(limits.below + k), load_doubles(limits.above + k)};
                for (Index i = first; i < end; ++i)
                    flag_vector(rows.values + i * rows.along + k, own,
                                flags.values + i * flags.along + k);
            });
        }
        return;
    }
    for (Index k = 0; k < rows.count; ++k) {
        const T* values = rows.values + k * rows.between;
        bool* out = flags.values + k * flags.between;
        const OwnLimits<double> own{limits.pivot[k], limits.centre[k], limits.below[k], limits.above[k]};
        if (rows.along == 1 && flags.along == 1 && rows.n >= WIDTH) {
            for_vectors(rows.n, [&](Index i) { flag_vector(values + i, own, out + i); });
        } else {
            for (Index i = 0; i < rows.n; ++i)
                out[i * flags.along] = is_beyond(values[i * rows.along], own);
        }
    }
}

}  // namespace
