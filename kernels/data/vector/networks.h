// A bitonic sorting network, which sorts many short samples side by side, with no branch.
//
// Stores limit its speed, so each pass does up to three of its stages on values in registers. The
// ranks from n up to the next power of two, and at least up to 8, must hold the largest value.

#pragma once

#include <algorithm>

#include "../search.h"
#include "vectors.h"

namespace {

// One rank of some samples: a cache line of them.
template <class T>
struct Group {
    static constexpr Index LANES = 64 / sizeof(T), IN_A_VECTOR = VECTOR_BYTES / sizeof(T);
    alignas(64) T of[LANES];
};

constexpr Index MOST_HELD = 8;  // ranks, in registers

inline Index padded_length(Index n) {
    Index length = MOST_HELD;
    while (length < n) length *= 2;
    return length;
}

// Sorts values that fall and then rise, or rise and then fall.
template <int SIZE, class V>
INLINE void merge_bitonic(V* values) {
    if constexpr (SIZE > 1) {
        for (int k = 0; k < SIZE / 2; ++k) order(values[k], values[k + SIZE / 2]);
        merge_bitonic<SIZE / 2>(values);
        merge_bitonic<SIZE / 2>(values + SIZE / 2);
    }
}

// Sorts values whose two halves are sorted.
template <int SIZE, class V>
INLINE void merge_halves(V* values) {
    for (int k = 0; k < SIZE / 2; ++k) order(values[k], values[SIZE - 1 - k]);
    merge_bitonic<SIZE / 2>(values);
    merge_bitonic<SIZE / 2>(values + SIZE / 2);
}

template <int SIZE, class V>
INLINE void sort_held(V* values) {
    if constexpr (SIZE > 1) {
        sort_held<SIZE / 2>(values);
        sort_held<SIZE / 2>(values + SIZE / 2);
        merge_halves<SIZE>(values);
    }
}

// Applies `change` to SIZE ranks that lie `stride` apart: half from `lower`, and half from `upper`.
template <int SIZE, class T, class Change>
INLINE void with_held(Group<T>* lower, Group<T>* upper, Index stride, Change change) {
    constexpr int HALF = SIZE / 2;
    for (Index lane = 0; lane < Group<T>::LANES; lane += Group<T>::IN_A_VECTOR) {
        const auto place = [&](int k) { return (k < HALF ? lower : upper)[k % HALF * stride].of + lane; };
        Vector<T> values[SIZE];
        for (int k = 0; k < SIZE; ++k) values[k] = load<Vector<T>>(place(k));
        change(values);
        for (int k = 0; k < SIZE; ++k) store(place(k), values[k]);
    }
}

// Does the first stages of merging each run of `length` ranks below `end`, which leaves SIZE shorter
// runs in its place. With HALVES, each run has two sorted halves. Otherwise it is bitonic.
template <int SIZE, bool HALVES, class T>
INLINE void merge_pass(Group<T>* ranks, Index end, Index length) {
    const Index stride = length / SIZE;
    for (Index start = 0; start < end; start += length) {
        for (Index i = 0; i < stride && (HALVES || start + i + stride < end); ++i) {
            Group<T>* upper = ranks + start + length / 2 + (HALVES ? stride - 1 - i : i);
            with_held<SIZE>(ranks + start + i, upper, stride, [](Vector<T>* values) {
                HALVES ? merge_halves<SIZE>(values) : merge_bitonic<SIZE>(values);
            });
        }
    }
}

// Merges each run of `length` ranks below `end`. The first pass takes the odd stages.
template <bool HALVES, class T>
void merge_runs(Group<T>* ranks, Index end, Index length) {
    const int odd_stages = __builtin_ctzll(length) % 3;
    if (odd_stages == 1) merge_pass<2, HALVES>(ranks, end, length);
    if (odd_stages == 2) merge_pass<4, HALVES>(ranks, end, length);
    if (odd_stages == 0) merge_pass<MOST_HELD, HALVES>(ranks, end, length);
    for (length >>= odd_stages ? odd_stages : 3; length > 1; length /= MOST_HELD)
        merge_pass<MOST_HELD, false>(ranks, end, length);
}

template <class T>
INLINE void sort_lanes(Group<T>* ranks, Index n) {
    for (Index start = 0; start < n; start += MOST_HELD) {
        const auto sort = [](Vector<T>* values) { sort_held<MOST_HELD>(values); };
        with_held<MOST_HELD>(ranks + start, ranks + start + MOST_HELD / 2, 1, sort);
    }
    for (Index half = MOST_HELD; half < n; half *= 2) {
        // A last run whose upper half is only padding is sorted already.
        const Index last_start = (n - 1) & -(2 * half);
        merge_runs<true>(ranks, n - last_start > half ? n : last_start, 2 * half);
    }
}

// Sorts lanes whose values fall and then rise.
template <class T>
INLINE void sort_valleys(Group<T>* ranks, Index n) {
    merge_runs<false>(ranks, n, padded_length(n));
}

}  // namespace
