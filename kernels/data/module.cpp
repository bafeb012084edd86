// The sample median and its MAD on users' data. madgpu/_library/compiled.py is the only caller.

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <stdexcept>

#include "middle.h"
#include "ranked.h"

#include "moving.h"
#include "select.h"

namespace nb = nanobind;

namespace {

template <class T, int DIMENSIONS, class... Layout>
using Array = nb::ndarray<T, nb::ndim<DIMENSIONS>, nb::device::cpu, Layout...>;
using Bounds = Array<const int64_t, 1, nb::c_contig>;
using Output = Array<double, 2, nb::c_contig>;

void require(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}

// Into a column of the output.
void put(const Middle& found, double* column, Index columns) {
    column[0] = found.lower, column[columns] = found.upper;
    column[2 * columns] = found.centre, column[3 * columns] = found.mad;
}

void select_rows(Array<const double, 2> x, Array<const int, 2, nb::c_contig> network, Output out) {
    const Index rows = x.shape(0), n = x.shape(1), between = x.stride(0), along = x.stride(1);
    require(n > 0 && out.shape(0) == 4 && Index(out.shape(1)) == rows, "wrong shapes");
    for (size_t k = 0; k < network.size(); ++k)
        require(network.shape(1) == 2 && 0 <= network.data()[k] && network.data()[k] < n, "wrong ranks");
    const double* values = x.data();
    nb::gil_scoped_release unlocked;
    if (n <= LONGEST_IN_LANES) {
        Lanes lanes[LONGEST_IN_LANES];
        Middle found[LANES];
        for (Index first = 0; first < rows; first += LANES) {
            for (Index lane = 0; lane < LANES; ++lane) {
                const double* row = values + std::min(first + lane, rows - 1) * between;
                for (Index i = 0; i < n; ++i) lanes[i][lane] = row[i * along];
            }
            middles_of_short(lanes, n, network.data(), network.shape(0), found);
            for (Index lane = 0; lane < std::min(LANES, rows - first); ++lane)
                put(found[lane], out.data() + first + lane, rows);
        }
        return;
    }
    // Pages that are never touched cost nothing.
    const std::unique_ptr<double[]> room(new double[n]), copy(new double[n]);
    for (Index k = 0; k < rows; ++k) {
        const double* row = values + k * between;
        for (Index i = 0; along != 1 && i < n; ++i) copy[i] = row[i * along];
        put(middle_of_long(along == 1 ? row : copy.get(), n, room.get()), out.data() + k, rows);
    }
}

// Lets Ctrl-C through, after work that takes a tenth of a second at most.
struct Attention {
    Index done = 0;
    void after(Index steps) {
        if ((done += steps) < 1 << 26) return;
        done = 0;
        nb::gil_scoped_acquire locked;
        if (PyErr_CheckSignals()) throw nb::python_error();
    }
};

// Over [starts[i], stops[i]) of each series. The output's fifth row has the windows' sizes.
void move_window(Array<const double, 2, nb::c_contig> x, Bounds starts, Bounds stops, double step,
                 double tie, Output out) {
    const Index length = x.shape(1), places = starts.size(), columns = x.shape(0) * places;
    require(places && Index(stops.size()) == places && out.shape(0) == 5 &&
                Index(out.shape(1)) == columns,
            "wrong shapes");
    const int64_t *start = starts.data(), *stop = stops.data();
    Index widest = 0;
    for (Index i = 0; i < places; ++i) {
        const bool rises = i ? start[i - 1] <= start[i] && stop[i - 1] <= stop[i] && start[i] <= stop[i - 1] : 0 <= start[i];
        require(rises && start[i] <= stop[i] && stop[i] <= length, "wrong bounds");
        widest = std::max<Index>(widest, stop[i] - start[i]);
    }
    nb::gil_scoped_release unlocked;
    Moving window(widest, step, tie);
    Attention attention;
    double* column = out.data();
    for (const double* series = x.data(); column < out.data() + columns; series += length) {
        Index left = start[0], right = stop[0];
        window.fill(series + left, series + right);
        for (Index i = 0; i < places; ++i, ++column) {
            while (left < start[i] || right < stop[i]) {
                const double leaving = left < start[i] ? series[left++] : NAN;
                window.exchange(leaving, right < stop[i] ? series[right++] : NAN);
            }
            attention.after(widest);
            put(window.measure(), column, columns);
            column[4 * columns] = window.size();
        }
    }
}

}  // namespace

NB_MODULE(_compiled, module) {
    module.attr("LONGEST_IN_LANES") = LONGEST_IN_LANES;
    module.def("select_rows", select_rows);
    module.def("move_window", move_window);
}
