// The Python module: picks an instruction set's build of the kernel, and checks its arguments.

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <cstring>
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

using Scratch = std::vector<CacheLine>;

// Each thread keeps its scratch, because fresh pages cost as much as a block. Python holds it, since
// MinGW does not reliably destroy a thread_local in a library.
Scratch& scratch_of_this_thread() {
    constexpr const char* KEY = "madgpu scratch";
    const auto own = nb::borrow<nb::dict>(PyThreadState_GetDict());
    if (!own.contains(KEY))
        own[KEY] = nb::capsule(new Scratch, [](void* old) noexcept { delete static_cast<Scratch*>(old); });
    return *static_cast<Scratch*>(nb::cast<nb::capsule>(own[KEY]).data());
}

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

void check(Range range) {
    constexpr u64 INFINITY_BITS = 0x7F800000;
    const bool is_sound = range.start > 0 && range.shift <= 20 &&
                          u64(range.start) + (BINS << range.shift) < INFINITY_BITS;
    require(is_sound, "the bins are out of range");
}

void check(const ParentBins& bins) {
    check(bins.range);
    for (const auto& side : bins.sides) check(side.own.range), check(side.fresh.range);
}

// Checks numbers that must make up one `Record` for each estimator.
template <class Record>
void check_bins(const std::vector<int>& numbers, size_t estimators) {
    std::vector<Record> records(estimators);
    require(numbers.size() * sizeof(int) == estimators * sizeof(Record), "wrong number of bins");
    std::memcpy(records.data(), numbers.data(), estimators * sizeof(Record));
    for (const Record& record : records) check(record);
}

// Returns the limbs as bytes. `bins` is empty without tallies.
nb::bytes simulate(const std::string& name, int n, Windows windows,
                   Vector<const float> weights, u64 seed, u64 first, u64 count,
                   const std::vector<int>& bins, int pairwise, int kind) {
    const Target& target = find(name);
    require(n >= 2 && n < 1 << 20, "n is out of range");
    const Plan plan{n, 32 - __builtin_clz(n - 1), int(windows.shape(0)) - 3,
                    reinterpret_cast<const Window*>(windows.data()), weights.data(),
                    bins.empty() ? nullptr : bins.data(), pairwise, kind};
    require(plan.others >= 0 && plan.others <= MOST_OTHERS, "wrong number of windows");
    require(pairwise >> 3 == 0 && __builtin_popcount(pairwise) <= plan.others, "wrong estimators");
    require(0 <= kind && kind < KINDS_OF_RUN, "no such kind of run");
    if (kind != NORMAL_RUN)
        check_bins<ParentBins>(bins, plan.others + 1);
    else if (!bins.empty())
        check_bins<Range>(bins, plan.others + 1);
    size_t table = kind == NORMAL_RUN ? 0 : 2 * TABLE_SIDE;
    if (kind == WILD_RUN) table += sizeof(Wild) / sizeof(float);
    for (int k = 0; k < plan.others + 3; ++k) {
        const auto [low, high, offset] = plan.windows[k];
        require(0 <= low && low < high && high <= n && offset >= 0 &&
                    size_t(offset) + (high - low) + table <= weights.size(),
                "a window is out of range");
    }
    if (kind == WILD_RUN) {
        const Window last = plan.windows[plan.others + 2];
        const float wild = plan.weights[last.offset + (last.last - last.first) + 2 * TABLE_SIDE];
        require(wild >= 1 && wild < n, "wrong number of wild values");
    }

    Scratch& scratch = scratch_of_this_thread();
    const size_t lines = (size_t(n + (1 << plan.bits)) * target.lanes + 15) / 16;
    if (scratch.size() < lines) scratch.resize(lines);
    const int histograms = bins.empty() ? 0 : count_histograms(kind);
    std::vector<u64> limbs(2 * count_sums(plan.others) + (plan.others + 1) * histograms * BINS);
    {
        nb::gil_scoped_release unlocked;
        target.simulate[kind](plan, seed, first, count, scratch.data(), limbs.data());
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
