// Selecting for Qn, Sn and Shamos, in vectors whose lanes share their loops.

#include "../selected.h"
#include "differences.h"
#include "select_by_counting.h"

// Does what `select` does for the pairs of a tiny sample, by inserting each into a sorted list.
template <class Sample>
INLINE Selected select_by_inserting(Sample x, int n, int rank, bool is_mean, Float guess) {
    Float sorted[1 + TINY * TINY / 4];  // by rank, from 1
    const int last = rank + is_mean;
    sorted[0] = 0.0f;
    NEVER_UNROLL
    for (int k = 1; k <= last; ++k) sorted[k] = FAR;
    Int below = 0u;
    int inserted = 0, left = n * (n - 1) / 2;
    NEVER_UNROLL
    for (int lag = 1; lag < n; ++lag) {
        NEVER_UNROLL
        for (int i = lag; i < n; ++i) {
            const Float value = x[i] - x[i - lag];
            below = count_below(below, value, guess);
            ++inserted, --left;
            // It cannot pass the pairs that it encloses. And the ranks that are too low to reach
            // the wanted one, with the insertions that are left, no longer matter.
            const int enclosed = lag * (lag + 1) / 2;
            const int lowest = enclosed > rank - left ? enclosed : rank - left;
            NEVER_UNROLL
            for (int k = inserted < last ? inserted : last; k >= lowest; --k)
                sorted[k] = larger(sorted[k - 1], smaller(sorted[k], value));
        }
    }
    return {(sorted[rank] + sorted[last]) * 0.5f, to_float(below)};
}

// Returns the difference of a rank, counted from 1, or with `is_mean` its mean with the next one.
// The number of pairs within a distance grows about as that distance to the `power`.
template <class Sample>
INLINE Selected select_pair(Sample x, int n, u32 rank, bool is_mean, Float guess, float power) {
    if (n <= TINY) return select_by_inserting(x, n, rank, is_mean, guess);
    if (n > SHARED_LOOPS) {
        const auto count = [&](Float limit) LAMBDA { return count_by_walking(x, n, limit); };
        const auto visit = [&](Float low, const Float& high, auto use) LAMBDA {
            visit_by_walking(x, n, low, high, use);
        };
        return select<NEAREST_OWN, true>(count, visit, rank, is_mean, guess, power);
    }
    const auto visit = [&](Float low, const Float& high, auto use) LAMBDA {
        return visit_pairs(x, n, low, high, use);
    };
    return select_by_visits(visit, rank, is_mean, guess, power);
}

// Writes each value's reach: its distance from the h-th nearest, itself included. Those h values
// are a run of ranks, which moves up as the value does.
template <class Sample, class Ranks>
INLINE void find_reaches(Sample x, int n, int h, Ranks reach) {
    NEVER_UNROLL
    for (int i = 0, start = 0; i < n; ++i) {
        const Float own = x[i];
        const auto down = [&](int run) LAMBDA { return own - x[run]; };
        const auto up = [&](int run) LAMBDA { return x[run + h - 1] - own; };
        const int last = i < n - h ? i : n - h;
        start += start + h == i;
        while (n > FEW_VALUES && start < last && all_below(up(start + 1), down(start + 1))) ++start;
        Float least = FAR;
        NEVER_UNROLL
        for (int run = start; run <= last; ++run) {
            least = smaller(least, larger(down(run), up(run)));
            if (n > FEW_VALUES && all_below(down(run), up(run))) break;
        }
        reach[i] = least;
    }
}

// Does the same with a run for each lane, which moves on until its upper end is the far one.
template <class Sample, class Ranks>
INLINE void find_own_reaches(Sample x, int n, int h, Ranks reach) {
    const Float last = float(n - h);
    Int run = 0u;
    Float before = -FAR, lower = x[0], upper = x[h - 1];  // the ends, and the value below them
    NEVER_UNROLL
    for (int i = 0; i < n; ++i) {
        const Float own = x[i];
        for (;;) {
            const Float up = where_below(to_float(run), last, upper - own, FAR), down = own - lower;
            if (!any_below(up, down)) break;
            before = where_below(up, down, lower, before);
            run = count_below(run, up, down);
            lower = at_own_rank(x, run), upper = at_own_rank(x + (h - 1), run);
        }
        reach[i] = smaller(own - before, larger(own - lower, upper - own));
    }
}

// Returns Sn. `reach` has room for n ranks.
template <class Sample, class Ranks>
INLINE Float median_of_medians(Sample x, int n, Ranks reach, Float guess) {
    if (n > SHARED_RUNS)
        find_own_reaches(x, n, n / 2 + 1, reach);
    else
        find_reaches(x, n, n / 2 + 1, reach);
    const auto visit = [&](Float, const Float&, auto use) LAMBDA {
        NEVER_UNROLL
        for (int i = 0; i < n; ++i) use(reach[i]);
        return 0u;
    };
    return select_by_visits(visit, (n + 1) / 2, false, guess, 2.2f).value;
}
