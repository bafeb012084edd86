// The median and the MAD of values in any order, none of them NaN.

#include <memory>

// Moves the values that pass a test to the front, with no branch, and counts them.
template <class Test>
Index partition(double* values, Index n, Test test) {
    Index passed = 0;
    for (Index i = 0; i < n; ++i) {
        const double value = values[i];
        values[i] = values[passed], values[passed] = value;
        passed += test(value);
    }
    return passed;
}

// As std::nth_element, to which it leaves the last few values, and any that defeat its pivots.
inline double place_rank(double* values, Index n, Index rank) {
    for (int rounds = 0; n > 4 && rounds < 64; ++rounds) {
        const double a = values[n / 4], b = values[n / 2], c = values[n - 1 - n / 4];
        const double pivot = std::max(std::min(a, b), std::min(std::max(a, b), c));
        Index low = partition(values, n, [=](double value) { return value < pivot; });
        if (!low) {
            low = partition(values, n, [=](double value) { return value <= pivot; });
            if (rank < low) return pivot;
        }
        rank < low ? n = low : (values += low, n -= low, rank -= low);
    }
    std::nth_element(values, values + rank, values + n);
    return values[rank];
}

// The two middle ones of value(i). A sample brackets them, and one pass keeps what lies between
// (Floyd and Rivest, 1975). If the bracket misses, everything is kept.
template <class Value>
std::pair<double, double> select_middle(Value value, Index n, double* room) {
    const Index size = Index(0.5 * std::pow(n, 2.0 / 3)), margin = Index(1.2 * std::sqrt(size));
    for (Index k = 0; k < size; ++k) room[k] = value(k * (n / size) + k % 7 % (n / size));
    const Index upper = size / 2 + margin;
    double high = place_rank(room, size, upper), low = place_rank(room, upper, size / 2 - margin);
    for (;; low = -INFINITY, high = INFINITY) {
        Index below = 0, kept = 0;
        for (Index i = 0; i < n; ++i) {
            const double each = room[kept] = value(i);
            const bool is_below = each < low;
            below += is_below, kept += (each <= high) - is_below;
        }
        const Index first = (n - 1) / 2 - below, last = n / 2 - below;
        if (first < 0 || last >= kept) continue;
        const double lower = place_rank(room, kept, first);
        return {lower, n % 2 ? lower : *std::min_element(room + last, room + kept)};
    }
}

// `room` has n values.
inline Middle middle_of_long(const double* values, Index n, double* room) {
    const auto [lower, upper] = select_middle([=](Index i) { return values[i]; }, n, room);
    Middle found(lower, upper);
    if (!std::isfinite(found.centre)) return found;
    const auto deviation = [=](Index i) { return std::abs(found.from_median(values[i])); };
    const auto [near, far] = select_middle(deviation, n, room);
    found.mad = n % 2 ? near : near / 2 + far / 2;
    return found;
}

// Short samples go side by side through a sorting network.
constexpr Index LONGEST_IN_LANES = 160, LANES = 8;
struct alignas(16) Lanes {
    using Pair = double __attribute__((vector_size(16)));
    Pair pairs[LANES / 2];

    double& operator[](Index lane) { return reinterpret_cast<double*>(pairs)[lane]; }
    static Pair min(Pair a, Pair b) { return a < b ? a : b; }
    static Pair max(Pair a, Pair b) { return a > b ? a : b; }
};

// The least distance from the median within which `count` values lie.
inline Lanes::Pair least_reach(const Lanes* offsets, int pair, Index n, Index count) {
    Lanes::Pair least = {INFINITY, INFINITY};
    for (Index i = 0; i + count <= n; ++i)
        least = Lanes::min(Lanes::max(-offsets[i].pairs[pair], offsets[i + count - 1].pairs[pair]), least);
    return least;
}

// `network` has the two ranks of each comparator.
inline void middles_of_short(Lanes* x, Index n, const int* network, Index comparators, Middle* found) {
    for (Index k = 0; k < comparators; ++k) {
        Lanes &low = x[network[2 * k]], &high = x[network[2 * k + 1]];
        for (int pair = 0; pair < LANES / 2; ++pair) {
            const Lanes::Pair a = low.pairs[pair], b = high.pairs[pair];
            low.pairs[pair] = Lanes::min(a, b), high.pairs[pair] = Lanes::max(a, b);
        }
    }
    for (int pair = 0; pair < LANES / 2; ++pair) {
        const Lanes::Pair lower = x[(n - 1) / 2].pairs[pair], upper = x[n / 2].pairs[pair];
        const Lanes::Pair centre = (lower - upper) / 2;
        for (Index i = 0; i < n; ++i) x[i].pairs[pair] = x[i].pairs[pair] - upper - centre;
        Lanes::Pair mad = least_reach(x, pair, n, n / 2 + 1);
        if (n % 2 == 0) mad = least_reach(x, pair, n, n / 2) / 2 + mad / 2;
        for (int k = 0; k < 2; ++k) {
            Middle& own = found[2 * pair + k];
            own.lower = lower[k], own.upper = upper[k], own.centre = centre[k], own.mad = mad[k] + 0.0;
        }
    }
}
