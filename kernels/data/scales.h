// Qn, Sn and Shamos of a sorted sample, with the bits of madgpu/_estimators/pairwise.py.
// Rows and moving windows share them.

#pragma once

#include <cmath>
#include <memory>
#include <optional>

#include "build.h"
#include "interrupts.h"
#include "pairs.h"
#include "search.h"

// The numbers are those of ../plan.h, and of each estimator's `kernel_bit`.
enum Statistic { MAD = 0, QN = 1, SN = 2, SHAMOS = 4 };

class PairwiseScale {
public:
    // It serves samples of up to `most` values. If they `overlap`, each result guides the next.
    PairwiseScale(Statistic statistic, Index most, bool overlap, Interrupts& interrupts)
        : statistic(statistic), overlap(overlap), interrupts(interrupts) {
        if (statistic == SN) {
            turns.reset(new int32_t[most]);
            reaches.reset(new double[2 * most + WIDEST_VECTOR]);
        } else {
            pairs.emplace(most, interrupts);
        }
    }

    // An infinity is infinitely far from every value, even from an equal one.
    double of_sorted(const double* x, Index n) {
        if (n == 1) return x[0] * 0;
        const double *first = x, *end = x + n;
        while (first < end && *first == -INFINITY) ++first;
        while (first < end && end[-1] == INFINITY) --end;
        interrupts.after(8 * n);
        last = statistic == SN ? sn(first, end - first, n) : of_pairs(first, end - first, n);
        return last + 0.0;  // which turns -0 into 0
    }

private:
    const Statistic statistic;
    const bool overlap;
    Interrupts& interrupts;
    double last = 0;
    std::optional<PairSelector> pairs;
    std::unique_ptr<int32_t[]> turns;
    std::unique_ptr<double[]> reaches;

    // Here and below, x has the finite ones among a sample's n values.
    double of_pairs(const double* x, int64_t finite, int64_t n) {
        const int64_t all = n * (n - 1) / 2, h = n / 2 + 1;
        const int64_t rank = statistic == QN ? h * (h - 1) / 2 : all / 2 + 1;
        if (rank > finite * (finite - 1) / 2) return INFINITY;

        // For normal data, these are the statistics over the interquartile range.
        const double ratio = statistic == QN ? 0.334 : 0.707;
        const bool follows = overlap && last < INFINITY;
        const double guess = follows ? last : ratio * (x[finite - 1 - finite / 4] - x[finite / 4]);
        const bool is_a_mean = statistic == SHAMOS && all % 2 == 0;
        const auto [previous, at_rank] = pairs->select(x, finite, rank, is_a_mean, guess);
        return is_a_mean ? (previous + at_rank) / 2 : at_rank;
    }

    // A value's reach is the distance within which h values lie, itself included. They are a
    // run of consecutive ranks.
    double sn(const double* x, Index finite, Index n) {
        const Index h = n / 2 + 1;
        if (finite < h) return INFINITY;
        if (finite <= 2 * FEW)
            build->reach_among_few(x, finite, h, reaches.get());
        else
            reach_by_merging(x, finite, h);
        double* const spare = reaches.get() + finite;
        return build->select_rank(reaches.get(), spare, finite, (n - 1) / 2).second;
    }

    // Writes each value's reach. As a run of h values moves up past a value, its farther end is
    // first its lower end and then its upper one. The shortest reach is just before or just after
    // that turn, and the turn moves up as the value does, so one pass finds them all.
    void reach_by_merging(const double* x, Index n, Index h) {
        const Index runs = n - h + 1;
        const double* upper = x + h - 1;
        const auto has_turned = [=](Index i, Index run) {
            return upper[run] - x[i] >= x[i] - x[run];
        };
        staircase(n, runs, has_turned, turns.get());
        for (Index i = 0; i < n; ++i) {
            const Index turn = turns[i];
            const double down = turn > 0 ? x[i] - x[turn - 1] : INFINITY;
            const double up = turn < runs ? upper[turn] - x[i] : INFINITY;
            reaches[i] = std::min(down, up);
        }
    }
};
