// Medians and robust scales of users' data. madgpu/_library/compiled.py is the only caller.

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <memory>
#include <stdexcept>
#include <vector>

#include "interrupts.h"
#include "moving.h"
#include "network.h"
#include "quickselect.h"
#include "scales.h"

namespace nb = nanobind;

namespace {

template <class T, int DIMENSIONS, class... Layout>
using Array = nb::ndarray<T, nb::ndim<DIMENSIONS>, nb::device::cpu, Layout...>;
using Bounds = Array<const int64_t, 1, nb::c_contig>;
using Output = Array<double, 2, nb::c_contig>;

void require(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}

// Writes a sample's results into its column of the output.
void put(const Middle& middle, double* column, Index columns) {
    column[0] = middle.upper, column[columns] = middle.centre, column[2 * columns] = middle.scale;
}

template <class T>
struct Rows {
    const T* values;
    Index count, n, between, along;
};

template <class T, class Use>
void each_short_row(Rows<T> rows, const int* network, Index comparators, Use use) {
    Lanes lanes[LONGEST_IN_LANES];
    Middle middles[LANES];
    // Filling many groups first spares a vector's load from waiting for its lanes' stores.
    const Index at_once = LONGEST_IN_LANES / rows.n * LANES;
    for (Index first = 0; first < rows.count; first += at_once) {
        const Index end = std::min(first + at_once, rows.count);
        Lanes* next = lanes;
        for (Index group = first; group < end; group += LANES) {
            const T* row = rows.values + group * rows.between;
            for (Index i = 0; i < rows.n; ++i, row += rows.along, ++next) {
                if (rows.between == 1 && group + LANES <= end)
                    std::copy_n(row, LANES, next->of);
                else
                    for (Index k = 0; k < LANES; ++k)
                        next->of[k] = row[group + k < end ? k * rows.between : 0];
            }
        }
        next = lanes;
        for (Index group = first; group < end; group += LANES, next += rows.n) {
            middles_of_short(next, rows.n, network, comparators, middles);
            for (Index k = 0; k < std::min(LANES, end - group); ++k) use(group + k, middles[k]);
        }
    }
}

// Strided rows are copied several at a time. Pages that are never touched cost nothing.
template <class T, class Use>
void each_long_row(Rows<T> rows, Use use) {
    const Index n = rows.n, in_cache = n < 4096 ? 32 : 8;
    const Index together = rows.along == 1 ? 1 : std::min(in_cache, rows.count);
    const Index pitch = n | 8, tile = together > 1 ? 16 : n;
    const bool in_place = std::is_same_v<T, double> && rows.along == 1;
    const std::unique_ptr<double[]> room(new double[2 * n]), copy(new double[together * pitch]);
    for (Index first = 0; first < rows.count; first += together) {
        const Index count = std::min(together, rows.count - first);
        const T* row = rows.values + first * rows.between;
        for (Index start = 0; !in_place && start < n; start += tile)
            for (Index k = 0; k < count; ++k)
                for (Index i = start; i < std::min(start + tile, n); ++i)
                    copy[k * pitch + i] = row[k * rows.between + i * rows.along];
        for (Index k = 0; k < count; ++k) {
            const double* own = in_place ? reinterpret_cast<const double*>(row) : &copy[k * pitch];
            use(first + k, middle_of_long(own, n, room.get()));
        }
    }
}

// Returns whether every result is below `limit`.
template <class T>
bool select_rows(Array<const T, 2> x, Array<const int, 2, nb::c_contig> network, double limit,
                 Output out) {
    const Rows<T> rows{x.data(), Index(x.shape(0)), Index(x.shape(1)), x.stride(0), x.stride(1)};
    require(rows.n > 0 && out.shape(0) == 3 && out.shape(1) == x.shape(0), "wrong shapes");
    const int* ranks = network.data();
    const auto is_a_rank = [&](int rank) { return 0 <= rank && rank < rows.n; };
    require(network.shape(1) == 2 && std::all_of(ranks, ranks + network.size(), is_a_rank),
            "wrong ranks");
    nb::gil_scoped_release unlocked;
    bool is_below = true;
    const auto use = [&, first = out.data()](Index row, const Middle& middle) {
        put(middle, first + row, rows.count);
        is_below &= std::abs(middle.upper) + std::abs(middle.centre) + middle.scale < limit;
    };
    if (rows.n <= LONGEST_IN_LANES)
        each_short_row(rows, ranks, network.shape(0), use);
    else
        each_long_row(rows, use);
    return is_below;
}

Statistic as_statistic(int number, Index n) {
    require(number == MAD || number == QN || number == SN || number == SHAMOS, "no such statistic");
    require(number == MAD || n <= INT32_MAX - 8, "the sample is too long");
    return Statistic(number);
}

// Writes Qn, Sn or Shamos of each sorted row.
void scale_sorted_rows(Array<const double, 2> x, int number, Array<double, 1, nb::c_contig> out) {
    const Rows<double> rows{x.data(), Index(x.shape(0)), Index(x.shape(1)), x.stride(0),
                            x.stride(1)};
    require(rows.n > 0 && out.size() == x.shape(0) && number != MAD, "wrong arguments");
    const Statistic statistic = as_statistic(number, rows.n);
    nb::gil_scoped_release unlocked;
    Interrupts interrupts;
    PairwiseScale scale(statistic, rows.n, false, interrupts);
    std::vector<double> copy(rows.along == 1 ? 0 : rows.n);
    for (Index k = 0; k < rows.count; ++k) {
        const double* row = rows.values + k * rows.between;
        for (size_t i = 0; i < copy.size(); ++i) copy[i] = row[Index(i) * rows.along];
        out.data()[k] = scale.of_sorted(copy.empty() ? row : copy.data(), rows.n);
    }
}

// Measures the window [starts[i], stops[i]) of each series. The output has two more rows than that
// of `put`: the lower middle value, and the window's size.
void move_window(Array<const double, 2, nb::c_contig> x, Bounds starts, Bounds stops, int number,
                 double step, double tie, Output out) {
    const Index length = x.shape(1), places = starts.size(), columns = x.shape(0) * places;
    require(places && Index(stops.size()) == places && out.shape(0) == 5 &&
                Index(out.shape(1)) == columns,
            "wrong shapes");
    const int64_t *start = starts.data(), *stop = stops.data();
    Index widest = 0;
    for (Index i = 0; i < places; ++i) {
        require(0 <= start[i] && start[i] <= stop[i] && stop[i] <= length, "wrong bounds");
        widest = std::max<Index>(widest, stop[i] - start[i]);
        if (!i) continue;
        require(start[i - 1] <= start[i] && start[i] <= stop[i - 1] && stop[i - 1] <= stop[i],
                "the bounds fall or skip");
    }
    const Statistic statistic = as_statistic(number, widest);
    nb::gil_scoped_release unlocked;
    Moving window(widest, step, tie);
    Interrupts interrupts;
    std::optional<PairwiseScale> scale;
    if (statistic != MAD) scale.emplace(statistic, widest, true, interrupts);
    double* column = out.data();
    for (const double* series = x.data(); column < out.data() + columns; series += length) {
        Index left = start[0], right = stop[0];
        window.fill(series + left, series + right);
        for (Index i = 0; i < places; ++i, ++column) {
            while (left < start[i] || right < stop[i]) {
                const double leaving = left < start[i] ? series[left++] : NAN;
                window.exchange(leaving, right < stop[i] ? series[right++] : NAN);
                interrupts.after(widest / 8);  // a burst of equal times has many
            }
            interrupts.after(widest);
            const Middle middle = scale ? window.median_and(*scale) : window.median_and_mad();
            put(middle, column, columns);
            column[3 * columns] = middle.lower, column[4 * columns] = window.size();
        }
    }
}

}  // namespace

NB_MODULE(_compiled, module) {
    static const bool HAD_AVX2 = has_avx2;
    module.attr("LONGEST_IN_LANES") = LONGEST_IN_LANES;
    module.def("use_avx2", [](bool wanted) { has_avx2 = wanted && HAD_AVX2; }, "For the tests.");
    module.def("select_doubles", select_rows<double>);
    module.def("select_floats", select_rows<float>);
    module.def("select_counts", select_rows<uint16_t>);
    module.def("scale_sorted_rows", scale_sorted_rows);
    module.def("move_window", move_window);
}
