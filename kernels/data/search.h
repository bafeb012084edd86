// Searches for the first index at which a condition holds. Once it holds, it holds from there on.

#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

using Index = std::ptrdiff_t;

// Returns the first index in [low, high) at which `holds`, or else `high`. No branch depends on it.
template <class Holds>
Index first_in(Index low, Index high, Holds holds) {
    for (Index left = high - low + 1; left > 1; left -= left / 2)
        low += left / 2 & -Index(!holds(low + left / 2 - 1));
    return low;
}

// Does the same for [0, end), and is quick if the answer is near `hint`.
template <class Holds>
Index first_from(Index hint, Index end, Holds holds) {
    const Index start = std::min(hint, end);
    Index low = start, high = start;
    for (Index step = 1; high < end && !holds(high); step *= 2) {  // gallop upwards
        low = high + 1;
        high = std::min(high + step, end);
    }
    for (Index step = 1; high <= start && low > 0 && holds(low - 1); step *= 2) {  // or downwards
        high = low - 1;
        low = std::max<Index>(low - step, 0);
    }
    return first_in(low, high, holds);
}

// Walks down the edge that `staircase` describes, in several stretches side by side.
//
// Each step goes one row down or one column right, as in a merge, and waits for the step before.
// Stretches of equal length hide that wait. The edge must end inside the table.
template <int STRETCHES, class Holds>
void walk_edge(Index rows, Index last_column, Holds holds, int32_t* edge) {
    const Index steps = rows + last_column, each = steps / STRETCHES;
    Index row[STRETCHES], first_row[STRETCHES];
    for (int k = 0; k < STRETCHES; ++k) {
        const Index done = k * each;  // the row and the column add up to the steps taken
        const auto is_unfinished = [&](Index i) { return !holds(i, done - i - 1); };
        const Index least = std::max<Index>(done - last_column - 1, 0);
        row[k] = first_row[k] = first_in(least, std::min(done, rows - 1), is_unfinished);
    }
    const auto step = [&](Index& i, Index done) {
        edge[i] = int32_t(done - i);
        i += holds(i, done - i);
    };
    for (Index done = 0; done < each; ++done) {
#pragma GCC unroll 8
        for (int k = 0; k < STRETCHES; ++k) step(row[k], k * each + done);
    }
    for (Index done = STRETCHES * each; done < steps; ++done) step(row[STRETCHES - 1], done);

    // Where two stretches share a row, the earlier one may have written last.
    for (int k = 1; k < STRETCHES; ++k) {
        const Index i = first_row[k];
        edge[i] =
            int32_t(first_from(k * each - i, last_column, [&](Index j) { return holds(i, j); }));
    }
}

// Writes, for each row i of a table, the first column j at which holds(i, j), or else `columns`.
// That column must never fall from one row to the next. This takes O(rows + columns) time.
template <class Holds>
void staircase(Index rows, Index columns, Holds holds, int32_t* edge) {
    constexpr Index LONG = 600;  // rows, from which more stretches repay their searches
    const Index inside = first_in(0, rows, [&](Index i) { return !holds(i, columns - 1); });
    std::fill(edge + inside, edge + rows, int32_t(columns));
    if (!inside) return;
    const Index last_column = first_in(0, columns, [&](Index j) { return holds(inside - 1, j); });
    if (inside < LONG)
        walk_edge<4>(inside, last_column, holds, edge);
    else
        walk_edge<8>(inside, last_column, holds, edge);
}
