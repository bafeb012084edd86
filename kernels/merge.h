// Sorting the absolute deviations of a sorted sample. They fall and then rise, so one bitonic merge
// of 2^bits ranks does it, with infinity from rank n up. Only a window's ranks are wanted, which
// prunes the merge to O(n).
//
// The comparators are part of the stream: the float32 quantile is not monotone in its last digits,
// so a rare sample is not quite sorted, and another way to select would give other bits. They may
// be grouped freely. A pass does several stages in registers: all of them, if there are at most
// WHOLE_STAGES; or else FIRST_STAGES, and then up to MOST_STAGES at a time.

constexpr u32 INFINITE = 0x7F800000u;

// The runs of 2^bits ranks, counted from `start`, that reach into the window.
INLINE Window wanted_runs(Window window, int start, int bits) {
    return {(window.first - start) >> bits, ((window.last - 1 - start) >> bits) + 1, 0};
}

// Runs every stage of a bitonic merge on SIZE values in registers, and stores those in `wanted`.
//
// One stage orders each value of the lower half with its partner in the upper half. The two halves
// are then merged on their own, unless a half has no wanted place.
//
//   PRESENT  how many of the values exist. The others stand for infinity, and are never touched
//   LAST     whether this pass ends the whole merge
//   AT       the place of values[0] among those of the outermost call
//   step     how many ranks apart the values lie in `out`
template <int SIZE, int PRESENT, bool LAST, int AT = 0, class Ranks>
INLINE void merge(Float* values, Window wanted, Ranks out, int step) {
    constexpr int HALF = SIZE / 2;
    constexpr bool UNTESTED = LAST && SIZE <= 8;  // a few idle comparators cost less than the tests
    if constexpr (SIZE == 1) {
        out[AT * step] = values[0];
    } else if constexpr (PRESENT <= HALF) {
        merge<HALF, PRESENT, LAST, AT>(values, wanted, out, step);
    } else {
        ALWAYS_UNROLL
        for (int k = 0; k < PRESENT - HALF; ++k) order_sizes(values[k], values[k + HALF]);
        if (UNTESTED || wanted.first < AT + HALF)
            merge<HALF, HALF, LAST, AT>(values, wanted, out, step);
        if (UNTESTED || wanted.last > AT + HALF)
            merge<HALF, PRESENT - HALF, LAST, AT + HALF>(values + HALF, wanted, out, step);
    }
}

// One merge: the ranks in `window` of |x - centre|, which end up in `sorted`.
template <class Ranks>
struct Deviations {
    Float centre;
    Window window;
    Ranks sorted;

    // `room` holds only the runs that the first pass keeps.
    INLINE void place(const Plan& plan, Ranks room) {
        sorted = room;
        if (plan.bits > WHOLE_STAGES)
            sorted = room + -(window.first & -(1 << (plan.bits - FIRST_STAGES)));
    }
};

// The first pass of `count` merges, which reads the sample once for them all. Each column has SURE
// values or more, and PRESENT or fewer.
template <int SIZE, int SURE, int PRESENT, bool LAST, class Sample, class Ranks>
INLINE void merge_sample(Sample x, int n, int bits, const Deviations<Ranks>* merges, int count) {
    const int step = 1 << bits;
    NEVER_UNROLL
    for (int i = 0; i < step; ++i) {
        Float values[PRESENT], deviations[PRESENT];
        ALWAYS_UNROLL
        for (int k = 0; k < PRESENT; ++k)
            values[k] = k < SURE || k * step < n - i ? (x + i)[k * step] : from_bits(INFINITE);
        ALWAYS_UNROLL
        for (int j = 0; j < CENTRES_AT_ONCE; ++j) {
            if (j >= count) break;
            ALWAYS_UNROLL
            for (int k = 0; k < PRESENT; ++k)
                deviations[k] = absolute(values[k] - merges[j].centre);
            const Window wanted = wanted_runs(merges[j].window, 0, bits);
            merge<SIZE, PRESENT, LAST>(deviations, wanted, merges[j].sorted + i, step);
        }
    }
}

// With FIT_TO_SIZE, there is a first pass for each length that a column can have.
template <class Sample, class Ranks>
INLINE void begin_merges(const Plan& plan, Sample x, const Deviations<Ranks>* merges, int count) {
    const auto pass = [&](auto stages, auto last) LAMBDA {
        constexpr int SIZE = 1 << decltype(stages)::value, LAST = decltype(last)::value;
        const int bits = LAST ? 0 : plan.bits - FIRST_STAGES;
        if constexpr (FIT_TO_SIZE) {
            with_constant<SIZE / 2 + 1, SIZE>(((plan.n - 1) >> bits) + 1, [&](auto length) LAMBDA {
                constexpr int PRESENT = decltype(length)::value;
                merge_sample<SIZE, PRESENT - !LAST, PRESENT, LAST>(x, plan.n, bits, merges, count);
            });
        } else {
            merge_sample<SIZE, SIZE / 2, SIZE, LAST>(x, plan.n, bits, merges, count);
        }
    };
    if (plan.bits > WHOLE_STAGES) return pass(Constant<FIRST_STAGES>(), Constant<false>());
    with_constant<1, WHOLE_STAGES>(plan.bits,
                                   [&](auto all) LAMBDA { pass(all, Constant<true>()); });
}

// A later pass, on each run of SIZE << bits ranks that reaches into the window.
template <int SIZE, bool LAST, class Ranks>
INLINE void merge_runs(Ranks sorted, Window window, int bits) {
    const int step = 1 << bits;
    NEVER_UNROLL
    for (int start = window.first & -(SIZE * step); start < window.last; start += SIZE * step) {
        const Window wanted = wanted_runs(window, start, bits);
        NEVER_UNROLL
        for (int i = start; i < start + step; ++i) {
            Float values[SIZE];
            ALWAYS_UNROLL
            for (int k = 0; k < SIZE; ++k) values[k] = (sorted + i)[k * step];
            merge<SIZE, SIZE, LAST>(values, wanted, sorted + i, step);
        }
    }
}

template <class Ranks>
INLINE void finish_merge(const Plan& plan, const Deviations<Ranks>& deviations) {
    if (plan.bits <= WHOLE_STAGES) return;
    int bits = plan.bits - FIRST_STAGES;
    for (; bits > MOST_STAGES; bits -= MOST_STAGES)
        merge_runs<1 << MOST_STAGES, false>(deviations.sorted, deviations.window,
                                            bits - MOST_STAGES);
    with_constant<1, MOST_STAGES>(bits, [&](auto stages) LAMBDA {
        merge_runs<1 << decltype(stages)::value, true>(deviations.sorted, deviations.window, 0);
    });
}
