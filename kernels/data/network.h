// The median and the MAD of short samples, which go side by side through a sorting network.

#pragma once

#include <cmath>

#include "avx2.h"
#include "brute_force.h"
#include "middle.h"

constexpr Index LONGEST_IN_LANES = 128, LANES = 8;

struct alignas(32) Lanes {
    double of[LANES];
};

// `network` has the two ranks of each comparator.
template <class Vector>
inline __attribute__((always_inline)) void through_network(
    Lanes* lanes, Index n, const int* network, Index comparators, Middle* middles) {
    constexpr int WIDTH = sizeof(Vector) / sizeof(double), PARTS = LANES / WIDTH;
    Vector* x = reinterpret_cast<Vector*>(lanes);
    for (Index k = 0; k < comparators; ++k) {
        Vector *low = x + PARTS * network[2 * k], *high = x + PARTS * network[2 * k + 1];
        for (int part = 0; part < PARTS; ++part) {
            const Vector a = low[part], b = high[part];
            low[part] = a < b ? a : b, high[part] = a > b ? a : b;
        }
    }
    for (int part = 0; part < PARTS; ++part, ++x) {
        const Vector lower = x[PARTS * ((n - 1) / 2)], upper = x[PARTS * (n / 2)];
        const Vector centre = (lower - upper) / 2;
        for (Index i = 0; i < n; ++i) x[PARTS * i] = x[PARTS * i] - upper - centre;
        // The least distances from the median within which half of the values lie, and one more.
        Vector reach[2] = {Vector{} + double(INFINITY), Vector{} + double(INFINITY)};
        for (int more = n % 2; more < 2; ++more)
            for (Index i = 0, last = n / 2 - 1 + more; last < n; ++i, ++last) {
                const Vector down = -x[PARTS * i], up = x[PARTS * last];
                const Vector far = down > up ? down : up;
                reach[more] = far < reach[more] ? far : reach[more];
            }
        const Vector mad = n % 2 ? reach[1] : reach[0] / 2 + reach[1] / 2;
        for (int k = 0; k < WIDTH; ++k, ++middles) {
            middles->lower = lower[k], middles->upper = upper[k];
            middles->centre = centre[k], middles->scale = mad[k] + 0.0;
        }
    }
}

AVX2 inline void through_network_by_fours(Lanes* x, Index n, const int* network, Index comparators,
                                          Middle* middles) {
    through_network<Four>(x, n, network, comparators, middles);
}

inline void middles_of_short(Lanes* x, Index n, const int* network, Index comparators,
                             Middle* middles) {
    if (has_avx2) return through_network_by_fours(x, n, network, comparators, middles);
    through_network<Two>(x, n, network, comparators, middles);
}
