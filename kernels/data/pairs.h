// Selecting a rank among the differences x[j] - x[i], i < j, of a sorted, finite sample.
//
// Rounding keeps the differences in order along both i and j, so the pairs within any distance are
// counted in O(n) time. A few counts enclose the rank between two distances, and the pairs in
// between are listed. The result is the one that listing all the pairs would give.

#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>
#include <memory>
#include <numeric>

#include "build.h"
#include "interrupts.h"
#include "search.h"

class PairSelector {
public:
    // It serves samples of up to `most` values.
    PairSelector(Index most, Interrupts& interrupts)
        : interrupts(interrupts),
          room(std::max(most_listed(most), most_listed(std::min(most, LONG))) + ALL_LISTED_ROOM),
          listed(new double[2 * room]),
          ends(new int32_t[3 * most]) {}

    // Returns the difference of a rank, counted from 1, after the previous one if that is wanted.
    // `guess` only affects the time that this takes.
    std::pair<double, double> select(const double* sample, Index size, int64_t rank,
                                     bool wants_previous, double guess) {
        x = sample, n = size;
        if (n <= ALL_LISTED) return select_listed(list_by_lag(rank), rank);

        low = {-1.0, 0, ends.get()};
        high = {x[n - 1] - x[0], int64_t(n) * (n - 1) / 2, ends.get() + n};
        spare_ends = ends.get() + 2 * n;
        std::iota(low.ends, low.ends + n, 1);
        std::fill_n(high.ends, n, int32_t(n));

        const bool is_listable = enclose(rank, guess);
        auto both = is_listable ? select_listed(list_enclosed(), rank - low.count)
                                 : std::pair(high.distance, high.distance);
        if (wants_previous && rank - 1 == low.count) both.first = largest_within(low);
        return both;
    }

private:
    static constexpr Index ALL_LISTED = 24;  // up to this n, listing all the pairs is quicker
    static constexpr Index ALL_LISTED_ROOM = ALL_LISTED * ALL_LISTED / 2;
    static constexpr Index LONG = 1 << 15;  // beyond this n, memory matters more than a count
    static constexpr int MOST_INTERPOLATIONS = 12;
    static constexpr int WIDTH = 4;  // differences that are listed at once

    // The pairs that differ by at most `distance`. Those of x[i] end before x[ends[i]].
    struct Cut {
        double distance;
        int64_t count;
        int32_t* ends;
    };

    Interrupts& interrupts;
    const Index room;
    const std::unique_ptr<double[]> listed;
    const std::unique_ptr<int32_t[]> ends;

    const double* x = nullptr;
    Index n = 0;
    Cut low{}, high{};  // low.count < rank <= high.count
    int32_t* spare_ends = nullptr;

    static Index most_listed(Index n) { return n <= LONG ? 2 * n : n / 4; }

    // Narrows the two cuts until the pairs between them can be listed, and returns true; or until
    // they are all equal to high.distance, and returns false.
    //
    // Interpolation usually takes two to four counts. Where ties or an odd shape defeat it, every
    // other count halves the number of doubles between the cuts, so there are never over 150.
    bool enclose(int64_t rank, double guess) {
        Cut before{0.0, 0, nullptr};
        double distance = guess;
        bool is_stuck = false;
        for (int counts = 0, fallbacks = 0; high.count - low.count > most_listed(n); ++counts) {
            if (is_stuck || !(low.distance < distance && distance < high.distance)) {
                const double least = least_beyond(low), most = largest_within(high);
                high.distance = most;
                if (least == most) return false;
                distance = fallback(fallbacks++, least, most, before.count < rank);
            }
            const Cut latest = cut_at(distance, rank);
            const bool is_nearer =
                2 * std::abs(rank - latest.count) < std::abs(rank - before.count);
            const bool is_near = std::abs(rank - latest.count) < most_listed(n) / 2;
            is_stuck = counts >= MOST_INTERPOLATIONS || (counts && !is_nearer && !is_near) ||
                       latest.count == before.count;
            distance = interpolated(before, latest, rank);
            before = latest;
        }
        return true;
    }

    // Counts the pairs within a distance, and makes that the low or the high cut.
    Cut cut_at(double distance, int64_t rank) {
        const auto is_beyond = [x = x, distance](Index i, Index j) {
            return x[j] - x[i] > distance;
        };
        staircase(n, n, is_beyond, spare_ends);
        interrupts.after(2 * n);
        const int64_t total = std::accumulate(spare_ends, spare_ends + n, int64_t(0));
        const Cut cut{distance, total - int64_t(n) * (n + 1) / 2, spare_ends};
        Cut& replaced = cut.count < rank ? low : high;
        spare_ends = replaced.ends;
        return replaced = cut;
    }

    // Returns the next distance to try, by the secant method. From near the rank, it aims a little
    // past it, to get a cut on the other side.
    double interpolated(Cut before, Cut latest, int64_t rank) const {
        constexpr int64_t FEWEST_FOR_A_SLOPE = 64;
        if (std::abs(latest.count - before.count) < FEWEST_FOR_A_SLOPE) before = {0.0, 0, nullptr};
        const double slope = (latest.distance - before.distance) / (latest.count - before.count);
        const double miss = rank - 0.5 - latest.count, size = std::abs(miss);
        const double margin = size < most_listed(n) ? 0.3 * size + 2 * std::sqrt(size) + 4 : 0;
        return latest.distance + slope * (miss + std::copysign(margin, miss));
    }

    // Returns a distance to try where interpolation fails. The cause is usually ties, so the first
    // try is just past the next difference, and those that equal it but for rounding.
    static double fallback(int tries, double least, double most, bool is_too_low) {
        const double next = is_too_low ? least * (1 + 1e-9) : most * (1 - 1e-9);
        if (tries < 2 && least <= next && next < most) return next;
        return tries % 2 ? halfway_in_bits(least, most) : halfway(least, most);
    }

    // Each returns a value from `least` up to, but not including, `most`.
    static double halfway(double least, double most) {
        const double middle = least + (most - least) / 2;
        return middle < most ? middle : least;
    }
    static double halfway_in_bits(double least, double most) {
        uint64_t bits[2];
        const double both[2] = {std::abs(least), most};
        std::memcpy(bits, both, sizeof bits);
        bits[0] += (bits[1] - bits[0]) / 2;
        std::memcpy(&least, bits, sizeof least);
        return least;
    }

    double least_beyond(const Cut& cut) const {
        double least = INFINITY;
        for (Index i = 0; i < n && cut.ends[i] < n; ++i)
            least = std::min(least, x[cut.ends[i]] - x[i]);
        return least;
    }

    double largest_within(const Cut& cut) const {
        double most = 0;
        for (Index i = 0; i < n; ++i) most = std::max(most, x[cut.ends[i] - 1] - x[i]);
        return most;
    }

    // Lists the differences between the two cuts, and returns how many there are.
    Index list_enclosed() {
        double* next = listed.get();
        Index i = 0;
        // Most values have few of them. Writing WIDTH in any case saves a branch on how many.
        for (; high.ends[i] + WIDTH <= n; ++i) {
            const double own = x[i], *others = x + low.ends[i];
            const Index count = high.ends[i] - low.ends[i];
            Index done = 0;
            do {
                double some[WIDTH];
                for (int k = 0; k < WIDTH; ++k) some[k] = others[done + k] - own;
                std::memcpy(next + done, some, sizeof some);
            } while ((done += WIDTH) < count);
            next += count;
        }
        for (; i < n; ++i)
            for (Index j = low.ends[i]; j < high.ends[i]; ++j) *next++ = x[j] - x[i];
        return next - listed.get();
    }

    // Lists every difference that could have this rank or a lower one, and returns their number.
    // Two values that are `lag` ranks apart enclose lag (lag + 1) / 2 pairs, none of them wider.
    Index list_by_lag(int64_t rank) {
        double* __restrict next = listed.get();
        for (Index lag = 1; lag < n && lag * (lag + 1) / 2 <= rank; next += n - lag++)
            for (Index i = 0; i < n - lag; ++i) next[i] = x[i + lag] - x[i];
        return next - listed.get();
    }

    std::pair<double, double> select_listed(Index count, int64_t rank) {
        return build->select_rank(listed.get(), listed.get() + room, count, rank - 1);
    }
};
