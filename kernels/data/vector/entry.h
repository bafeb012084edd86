// The entry points of one build.
//
// This folder is compiled once for each instruction set. All of it is in unnamed namespaces, so
// that the linker can never swap one build's function for another's.

#pragma once

#include "../build.h"
#include "brute_force.h"
#include "flags.h"
#include "long_rows.h"
#include "quickselect.h"
#include "short_rows.h"
#include "totals.h"

namespace {

template <class T>
void find_medians(Rows<const T> rows, Weights weights, Medians& found) {
    const bool fills_its_lanes = rows.n <= FEW || rows.count >= Group<T>::LANES * 3 / 4;
    if (weights.values || (rows.n <= LONGEST_IN_LANES<T> && fills_its_lanes))
        measure_short_rows(rows, weights, found);
    else
        measure_long_rows(rows, found);
}

template <class T>
constexpr OnRows<T> ON_ROWS{find_medians<T>, flag_rows<T>, add_totals<T>};

constexpr Build build_named(const char* name) {
    return {name, {ON_ROWS<double>, ON_ROWS<float>, ON_ROWS<uint16_t>}, select_rank, reach_among_few};
}

}  // namespace
