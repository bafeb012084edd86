// What each instruction set's build of vector/ offers to the rest of the module.

#pragma once

#include <cstdint>
#include <tuple>
#include <utility>
#include <vector>

#include "search.h"

constexpr Index WIDEST_VECTOR = 8;  // in doubles
constexpr Index FEW = 32;           // values, among which brute force beats any search
constexpr Index LONGEST_WEIGHTED = 128;

// Samples in rows. Value i of row k is values[k * between + i * along].
template <class T>
struct Rows {
    T* values;
    Index count, n, between, along;
};

// The weights of a median, for the ranks from `first` on. The sample median needs none.
struct Weights {
    const double* values = nullptr;
    Index first = 0, count = 0;
};

// What is found for each row, without its NaNs. A row with no values gets NaN.
struct Medians {
    double *lower, *upper;  // the two middle values. `lower` may be null
    double *centre, *mad;   // as offsets from `upper`
    int64_t* sizes;
    bool nan_spoils;  // then a row with a NaN counts as having no values
    double limit;     // results that reach it, or are infinite, may be wrong

    bool is_safe = true, has_nan = false;
    std::vector<Index> sizes_seen{};  // in any order, and perhaps more than once
};

// For each row, how far below and above its centre a value may lie.
struct Limits {
    const double *pivot, *centre, *below, *above;  // the centre is an offset from the pivot
};

template <class T>
struct OnRows {
    void (*medians)(Rows<const T>, Weights, Medians&);
    void (*flag)(Rows<const T>, Limits, Rows<bool> flags);
    void (*add_totals)(Rows<const T>, const double* centre, Rows<const bool> dropped, double* totals);
};

struct Build {
    const char* name;
    std::tuple<OnRows<double>, OnRows<float>, OnRows<uint16_t>> on_rows;

    // Returns the values of a rank and of the one before it. Both arrays are overwritten.
    std::pair<double, double> (*select_rank)(double* values, double* spare, Index n, Index rank);

    // Writes how far each sorted value must reach to cover a run of h values. `out` has room for
    // whole vectors.
    void (*reach_among_few)(const double* x, Index n, Index h, double* out);
};

extern const Build PORTABLE_BUILD, AVX2_BUILD, AVX512_BUILD;
extern const Build* build;  // the one in use
