// A moving window's median and raw scale. With a step, ties are spread as
// madgpu/_library/rounding.py does.

#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "middle.h"
#include "ranked.h"
#include "scales.h"
#include "search.h"

class Moving {
public:
    // Values that differ by no more than `tie` are tied.
    Moving(Index widest, double step, double tie)
        : ranked(widest), step(step), tie(tie), close(step * (1 - 4.0 / (widest + 2))) {}

    // NaN is a gap, here and below.
    void fill(const double* first, const double* end) {
        spare.clear();
        std::copy_if(first, end, std::back_inserter(spare), [](double v) { return v == v; });
        std::sort(spare.begin(), spare.end());
        ranked.assign(spare);
        tied_pairs = close_pairs = 0;
        for (Index rank = 1; step && rank < size(); ++rank) count_pair(rank - 1, rank, 1);
    }

    void exchange(double leaving, double entering) {
        const bool leaves = leaving == leaving, enters = entering == entering;
        if (leaving == entering || !(leaves || enters)) return;
        auto [from, to] = ranked.count_below(leaving, entering);
        if (!leaves) from = size();
        to = !enters ? size() - 1 : to - (to > from);
        if (step && leaves) count_neighbours(from, -1);
        ranked.replace(from, to, enters ? entering : INFINITY);
        ranked.size += enters - leaves;
        if (step && enters) count_neighbours(to, 1);
    }

    Index size() const { return ranked.size; }

    // Takes the quickest of three routes. Without ties, nothing is spread. If no spread tie can
    // pass a neighbour, only the ranks that the search reads are spread. Otherwise all are spread,
    // and then sorted.
    Middle median_and_mad() {
        const Index n = size();
        if (!n) return {};
        if (!tied_pairs)
            return middle_of_sorted([&](Index rank, Zone) { return ranked[rank]; }, n, start);
        Middle middle(ranked[(n - 1) / 2], ranked[n / 2]);
        if (!close_pairs) return with_spread(middle, spread_in_order(middle));
        spread_all(middle);
        const auto at = [&](Index rank, Zone) { return spare[rank]; };
        return with_spread(middle, middle_of_sorted(at, n, start));
    }

    Middle median_and(PairwiseScale& scale) {
        const Index n = size();
        if (!n) return {};
        Middle middle(ranked[(n - 1) / 2], ranked[n / 2]);
        if (step) {
            spread_all(middle);
            middle = with_spread(middle, Middle(spare[(n - 1) / 2], spare[n / 2]));
        } else {
            ranked.copy_to(spare);
        }
        middle.scale = scale.of_sorted(spare.data(), n);
        return middle;
    }

private:
    struct Run {
        Index first = 0, end = 0;
    };

    Ranked ranked;
    const double step, tie, close;  // spread ties cannot pass a value that is `close` away or more
    Index tied_pairs = 0, close_pairs = 0;  // among neighbours in order
    Index start = 0;
    Run runs[ZONES];
    std::vector<double> spare;

    void count_pair(Index low, Index high, int sign) {
        if (low < 0 || high >= size()) return;
        const double gap = ranked[high] - ranked[low];
        tied_pairs += sign * (gap <= tie);
        close_pairs += sign * ((gap > tie) & (gap < close));
    }

    void count_neighbours(Index rank, int sign) {
        count_pair(rank - 1, rank, sign);
        count_pair(rank, rank + 1, sign);
        count_pair(rank - 1, rank + 1, -sign);
    }

    // Takes the median and the scale from the spread values, which are offsets from the readings.
    static Middle with_spread(Middle readings, const Middle& spread) {
        readings.centre = std::isinf(spread.upper) ? spread.centre : spread.upper + spread.centre;
        readings.scale = spread.scale;
        return readings;
    }

    // Returns how far the value of a rank moves, within its run of ties.
    double shift(Index rank, Run run) const {
        const double place = double(rank - run.first + 1) / double(run.end - run.first + 1);
        return step * (place - 0.5);
    }

    // Returns the run of ties that holds a rank. Ties chain: each is within `tie` of its neighbour.
    Run run_around(Index rank, Run hint) const {
        Run run{rank, rank + 1};
        while (run.first > 0 && ranked[run.first] - ranked[run.first - 1] <= tie) {
            const double least = ranked[run.first];
            const auto is_tied = [&](Index i) { return least - ranked[i] <= tie; };
            run.first = first_from(hint.first, run.first, is_tied);
        }
        while (run.end < size() && ranked[run.end] - ranked[run.end - 1] <= tie) {
            const double most = ranked[run.end - 1];
            const auto is_beyond = [&](Index i) { return i > rank && !(ranked[i] - most <= tie); };
            run.end = first_from(hint.end, size(), is_beyond);
        }
        return run;
    }

    // Measures readings that lie on a grid, where spreading keeps their order. Only the runs that
    // the search meets are found, each from where it last was.
    Middle spread_in_order(const Middle& origin) {
        bool is_current[ZONES] = {};
        const auto at = [&](Index rank, Zone zone) {
            Run& run = runs[zone];
            if (!is_current[zone] || rank < run.first || rank >= run.end) {
                run = run_around(rank, run);
                is_current[zone] = true;
            }
            return origin.offset(ranked[rank]) + shift(rank, run);
        };
        return middle_of_sorted(at, size(), start);
    }

    // Puts all the spread values into `spare`, in order. Off a grid, they may cross each other.
    void spread_all(const Middle& origin) {
        ranked.copy_to(spare);
        const Index n = size();
        for (Run run; run.end < n;) {
            run.first = run.end++;
            while (run.end < n && spare[run.end] - spare[run.end - 1] <= tie) ++run.end;
            for (Index rank = run.first; rank < run.end; ++rank)
                spare[rank] = origin.offset(spare[rank]) + shift(rank, run);
        }
        if (!std::is_sorted(spare.begin(), spare.end()))
            std::stable_sort(spare.begin(), spare.end());
    }
};
