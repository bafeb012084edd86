// The Python module: picks an instruction set's build of the kernel, and checks its arguments.

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <stdexcept>

#include "target.h"

namespace nb = nanobind;

namespace {

template <class T>
using Vector = nb::ndarray<T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using Windows = nb::ndarray<const int, nb::shape<-1, 3>, nb::c_contig, nb::device::cpu>;

struct alignas(64) CacheLine {
    float values[16];
};

void require(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}

// The builds that this processor can run, fastest first.
std::vector<const Target*> runnable() {
    std::vector<const Target*> targets;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f")) targets.push_back(&AVX512);
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) targets.push_back(&AVX2);
#endif
    targets.push_back(&PORTABLE);
    return targets;
}

const Target& find(const std::string& name) {
    for (const Target* target : runnable())
        if (name == target->name) return *target;
    throw std::invalid_argument("this processor cannot run " + name);
}

template <class Bins>
void check_range(Bins bins) {
    require(0 < bins.start && bins.shift <= 20 &&
                u64(bins.start) + (BINS << bins.shift) < 0x7F800000,
            "the bins are out of range");
}

void check_bins(const std::vector<int>& bins, size_t estimators, bool has_parent) {
    if (bins.empty() && !has_parent) return;
    const size_t each = has_parent ? sizeof(ParentBins) : 2 * sizeof(int);
    require(bins.size() * sizeof(int) == estimators * each, "wrong number of bins");
    for (size_t k = 0; k < estimators; ++k) {
        ParentBins own;
        __builtin_memcpy(&own, bins.data() + k * each / sizeof(int), each);
        check_range(own);
        for (int side = 0; side < 2 * has_parent; ++side)
            check_range(own.sides[side].own), check_range(own.sides[side].fresh);
    }
}

// Returns the limbs as bytes. `bins` is empty without tallies.
nb::bytes simulate(const std::string& name, int n, Windows windows,
                   Vector<const float> weights, u64 seed, u64 first, u64 count,
                   const std::vector<int>& bins, int pairwise, bool has_parent) {
    const Target& target = find(name);
    require(n >= 2 && n < 1 << 20, "n is out of range");
    const Plan plan{n, 32 - __builtin_clz(n - 1), int(windows.shape(0)) - 3,
                    reinterpret_cast<const Window*>(windows.data()), weights.data(),
                    bins.empty() ? nullptr : bins.data(), pairwise};
    require(plan.others >= 0 && plan.others <= MOST_OTHERS, "wrong number of windows");
    require(pairwise >> 3 == 0 && __builtin_popcount(pairwise) <= plan.others, "wrong estimators");
    check_bins(bins, plan.others + 1, has_parent);
    const size_t table = has_parent * 2 * KNOTS;
    for (int k = 0; k < plan.others + 3; ++k) {
        const auto [low, high, offset] = plan.windows[k];
        require(0 <= low && low < high && high <= n && offset >= 0 &&
                    size_t(offset) + (high - low) + table <= weights.size(),
                "a window is out of range");
    }

    thread_local std::vector<CacheLine> scratch;  // kept: fresh pages cost as much as a block
    const size_t lines = (size_t(n + (1 << plan.bits)) * target.lanes + 15) / 16;
    if (scratch.size() < lines) scratch.resize(lines);
    const int histograms = has_parent ? SIDED_HISTOGRAMS : !bins.empty() * HISTOGRAMS;
    std::vector<u64> limbs(2 * count_sums(plan.others) + (plan.others + 1) * histograms * BINS);
    {
        nb::gil_scoped_release unlocked;
        target.simulate[has_parent](plan, seed, first, count, scratch.data(), limbs.data());
    }
    return nb::bytes(limbs.data(), limbs.size() * sizeof(u64));
}

// Applies a function of whole lanes. Its last call overlaps the one before, if need be.
template <class Out, class Function, class... In>
void elementwise(const Target& target, Out out, Function function, In... in) {
    const size_t size = out.size(), lanes = target.lanes;
    require(((in.size() == size) && ...) && size >= lanes, "wrong length");
    for (size_t done = 0; done < size; done += lanes) {
        const size_t i = done + lanes < size ? done : size - lanes;
        function(in.data() + i..., out.data() + i);
    }
}

}  // namespace

NB_MODULE(_native, module) {
    module.def("instruction_sets", [] {
        std::vector<std::string> names;
        for (const Target* target : runnable()) names.push_back(target->name);
        return names;
    });
    module.def("lanes", [](const std::string& name) { return find(name).lanes; });
    module.def("simulate", simulate);

    module.def("philox", [](const std::string& name, std::array<u32, 4> counter, u64 key) {
        std::array<u32, 4> words;
        find(name).philox(counter.data(), key, words.data());
        return words;
    });
    module.def("draw_only", [](const std::string& name, int n, u64 seed, u64 count) {
        return find(name).draw_only(n, seed, count);
    });
    module.def("exponential", [](const std::string& name, Vector<const u32> words,
                                 Vector<u32> out) {
        const Target& target = find(name);
        elementwise(target, out, target.exponential, words);
    });
    module.def("normal_quantile", [](const std::string& name, Vector<const float> p,
                                     Vector<const float> q, Vector<float> out) {
        const Target& target = find(name);
        elementwise(target, out, target.normal_quantile, p, q);
    });
}
