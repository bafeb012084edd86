// Medians and robust scales of users' data. madgpu/_library/compiled.py is the only caller.

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <stdexcept>
#include <vector>

#include "build.h"
#include "interrupts.h"
#include "moving.h"
#include "scales.h"

namespace nb = nanobind;

const Build* build;

namespace {

template <class T, int DIMENSIONS, class... Layout>
using Array = nb::ndarray<T, nb::ndim<DIMENSIONS>, nb::device::cpu, Layout...>;
using Bounds = Array<const int64_t, 1, nb::c_contig>;
using Column = Array<const double, 1, nb::c_contig>;
using Output = Array<double, 2, nb::c_contig>;

void require(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}

// Writes a sample's results into its column of the output.
void put(const Middle& middle, double* column, Index columns) {
    column[0] = middle.upper, column[columns] = middle.centre, column[2 * columns] = middle.scale;
}

// Lists the builds that this processor can run, fastest first.
std::vector<const Build*> runnable() {
    std::vector<const Build*> builds;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq"))
        builds.push_back(&AVX512_BUILD);
    if (__builtin_cpu_supports("avx2")) builds.push_back(&AVX2_BUILD);
#endif
    builds.push_back(&PORTABLE_BUILD);
    return builds;
}

template <class T>
Rows<T> rows_of(const Array<T, 2>& x) {
    return {x.data(), Index(x.shape(0)), Index(x.shape(1)), x.stride(0), x.stride(1)};
}

template <class T>
const OnRows<T>& on_rows() {
    return std::get<OnRows<T>>(build->on_rows);
}

// Writes each row's upper middle value, centre and MAD, and then its lower middle value if `out`
// has a fourth line. Without weights, that is by the sample median. Returns whether the results
// are safe, whether there was a NaN, and the sizes that occur.
template <class T>
std::tuple<bool, bool, std::vector<Index>> find_medians(Array<const T, 2> x, Column weights,
                                                         Index first_weighted, bool nan_spoils,
                                                         double limit, Output out,
                                                         Array<int64_t, 1, nb::c_contig> sizes) {
    const Rows<const T> rows = rows_of(x);
    const Index count = rows.count, weighted = weights.size();
    require(count > 0 && rows.n > 0 && out.shape(0) >= 3 && Index(out.shape(1)) == count &&
                Index(sizes.size()) == count,
            "wrong shapes");
    require(!weighted || (rows.n <= LONGEST_WEIGHTED && first_weighted >= 0 &&
                          first_weighted + weighted <= rows.n),
            "wrong weights");
    double* const line = out.data();
    double* const lower = out.shape(0) > 3 ? line + 3 * count : nullptr;
    Medians found{lower, line, line + count, line + 2 * count, sizes.data(), nan_spoils, limit};
    nb::gil_scoped_release unlocked;
    on_rows<T>().medians(rows, {weighted ? weights.data() : nullptr, first_weighted, weighted}, found);
    std::vector<Index>& seen = found.sizes_seen;
    std::sort(seen.begin(), seen.end());
    seen.erase(std::unique(seen.begin(), seen.end()), seen.end());
    return {found.is_safe, found.has_nan, seen};
}

// Returns the raw MAD of one short sample and its size without NaNs. The MAD is NaN if it is unsafe.
std::tuple<double, Index> mad_of_one(Array<const double, 1> x, double limit) {
    require(x.size() > 0, "wrong shape");
    double upper, centre, mad;
    int64_t size;
    Medians found{nullptr, &upper, &centre, &mad, &size, false, limit};
    on_rows<double>().medians({x.data(), 1, Index(x.size()), 0, x.stride(0)}, {}, found);
    return {found.is_safe ? mad : NAN, size};
}

template <class T>
void flag(Array<const T, 2> x, Column pivot, Column centre, Column below, Column above,
          Array<bool, 2> flags) {
    const auto fits = [&](const Column& each) { return each.size() == x.shape(0); };
    require(fits(pivot) && fits(centre) && fits(below) && fits(above) &&
                flags.shape(0) == x.shape(0) && flags.shape(1) == x.shape(1),
            "wrong shapes");
    nb::gil_scoped_release unlocked;
    const Limits limits{pivot.data(), centre.data(), below.data(), above.data()};
    on_rows<T>().flag(rows_of(x), limits, rows_of(flags));
}

template <class T>
void add_totals(Array<const T, 2> x, Column centre, Array<const bool, 2> dropped, Output totals) {
    require(centre.size() == x.shape(0) && dropped.shape(0) == x.shape(0) &&
                dropped.shape(1) == x.shape(1) && totals.shape(0) == 3 &&
                totals.shape(1) == x.shape(0),
            "wrong shapes");
    nb::gil_scoped_release unlocked;
    on_rows<T>().add_totals(rows_of(x), centre.data(), rows_of(dropped), totals.data());
}

template <class T>
void define_for_type(nb::module_& module) {
    module.def("find_medians", find_medians<T>, nb::arg().noconvert(), nb::arg(), nb::arg(),
               nb::arg(), nb::arg(), nb::arg().noconvert(), nb::arg().noconvert());
    module.def("add_totals", add_totals<T>, nb::arg().noconvert(), nb::arg(), nb::arg(),
               nb::arg().noconvert());
    module.def("flag", flag<T>, nb::arg().noconvert(), nb::arg(), nb::arg(), nb::arg(), nb::arg(),
               nb::arg().noconvert());
}

Statistic as_statistic(int number, Index n) {
    require(number == MAD || number == QN || number == SN || number == SHAMOS, "no such statistic");
    require(number == MAD || n <= INT32_MAX - 8, "the sample is too long");
    return Statistic(number);
}

// Writes Qn, Sn or Shamos of each sorted row.
void scale_sorted_rows(Array<const double, 2> x, int number, Array<double, 1, nb::c_contig> out) {
    const Rows<const double> rows = rows_of(x);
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
    build = runnable().front();
    module.def("builds", [] {
        std::vector<std::string> names;
        for (const Build* each : runnable()) names.push_back(each->name);
        return names;
    });
    module.def("use_build", [](const std::string& name) {  // for the tests
        for (const Build* each : runnable())
            if (name == each->name) build = each;
    });
    module.def("set_worker_check", [](nb::handle check) { check_worker = check.inc_ref(); });
    define_for_type<double>(module);
    define_for_type<float>(module);
    define_for_type<uint16_t>(module);
    module.def("mad_of_one", mad_of_one);
    module.def("scale_sorted_rows", scale_sorted_rows);
    module.def("move_window", move_window);
}
