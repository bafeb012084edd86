// Copying a block of values from any strides into consecutive places.

#pragma once

#include <algorithm>
#include <utility>

#include "vectors.h"

namespace {

// Interleaves the halves of two vectors that start at lane FROM.
template <int FROM, class V, int... K>
INLINE V zipped(V a, V b, std::integer_sequence<int, K...>) {
    return V{(K % 2 ? b[FROM + K / 2] : a[FROM + K / 2])...};
}

// Transposes a square whose side is 16 bytes, for which every processor has quick shuffles.
template <class T>
INLINE void transpose_square(const T* from, Index from_pitch, T* to, Index to_pitch) {
    constexpr int SIDE = 16 / sizeof(T), HALF = SIDE / 2;
    constexpr auto LANES = std::make_integer_sequence<int, SIDE>();
    using Line = Vector<T, SIDE>;
    Line lines[SIDE], next[SIDE];
    for (int k = 0; k < SIDE; ++k) lines[k] = load<Line>(from + k * from_pitch);
    for (int round = 1; round < SIDE; round *= 2) {
        for (int k = 0; k < HALF; ++k) {
            next[2 * k] = zipped<0>(lines[k], lines[k + HALF], LANES);
            next[2 * k + 1] = zipped<HALF>(lines[k], lines[k + HALF], LANES);
        }
        for (int k = 0; k < SIDE; ++k) lines[k] = next[k];
    }
    for (int k = 0; k < SIDE; ++k) store(to + k * to_pitch, lines[k]);
}

// Sets to[i * pitch + j] = from[i * down + j * across], for i < height and j < width.
template <class T>
INLINE void copy_block(const T* from, Index down, Index across, T* to, Index pitch, Index height,
                       Index width) {
    constexpr Index SIDE = 16 / sizeof(T);
    if (down == 1 && height >= SIDE && width >= SIDE) {
        // The last square in each direction may overlap the one before.
        for (Index next_j = 0; next_j < width; next_j += SIDE) {
            const Index j = std::min(next_j, width - SIDE);
            for (Index next_i = 0; next_i < height; next_i += SIDE) {
                const Index i = std::min(next_i, height - SIDE);
                transpose_square(from + i + j * across, across, to + i * pitch + j, pitch);
            }
        }
    } else if (across == 1) {
        for (Index i = 0; i < height; ++i)
            std::memcpy(to + i * pitch, from + i * down, width * sizeof(T));
    } else {
        for (Index i = 0; i < height; ++i)
            for (Index j = 0; j < width; ++j) to[i * pitch + j] = from[i * down + j * across];
    }
}

}  // namespace
