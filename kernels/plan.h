// What the host tells a kernel about one sample size, and how many sums it gets back.

using u32 = unsigned int;
using u64 = unsigned long long;

// The weights of ranks [first, last) start at Plan::weights[offset]. Other ranks have none.
// Qn and Shamos have one number there: the distance within which their control counts pairs.
struct Window {
    int first, last, offset;
};

// The estimators that are not MADs, as bits. They follow the MADs, in this order.
constexpr int QN = 1, SN = 2, SHAMOS = 4;

// The kinds of run, as madgpu/_engines/kinds numbers them.
constexpr int NORMAL_RUN = 0, PARENT_RUN = 1, WILD_RUN = 2, KINDS_OF_RUN = 3;

struct Plan {
    int n;
    int bits;               // of n - 1
    int others;             // the number of estimators besides the sample median
    const Window* windows;  // two upper quartiles, the sample median, then the others
    const float* weights;
    const int* bins = nullptr;  // of each estimator's tallies, as described below
    int pairwise = 0;           // which of QN, SN and SHAMOS are among the others
    int kind = NORMAL_RUN;
};

constexpr int MOST_OTHERS = 16;
constexpr int HISTOGRAMS = 3, BINS = 1024;  // for each estimator

// Under a parent, each side has histograms of the closeness of a value, of the sample's furthest
// value, and of a new value. Only the sample median's has the standard deviation's.
enum Sided {
    SCALE,
    LOW_VALUE,
    LOW_SAMPLE,
    LOW_NEW,
    STANDARD_DEVIATION,
    HIGH_VALUE,
    HIGH_SAMPLE,
    HIGH_NEW,
    SIDED_HISTOGRAMS
};
constexpr int TABLE_SIDE = 29 * 256 + 2;  // a parent's knots on one side, with the last one twice

// With wild values, this follows the table. A wild value is scale × z + offset, in its units.
struct Wild {
    float count, scale, offset;
};

// The bins of a histogram: the bits of the float at which they start, and the low bits that one
// ignores. For normal samples, `Plan::bins` has that of each estimator's scale.
struct Range {
    u32 start, shift;
};
struct Closeness {
    Range range;
    u32 tail;  // the bits of the closeness below which every repetition tallies its values
};
// Under a parent, `Plan::bins` has this for each estimator. With wild values, `sides` is unused.
struct ParentBins {
    Range range;  // of the scale
    u32 typical;  // the bits of a first guess of the scale
    struct {
        Closeness own, fresh;
    } sides[2];
    u32 bound;  // the bits of the least that the closeness of a sample's own value can be
};

static constexpr int count_histograms(int kind) {  // of each estimator, if there are tallies
    if (kind == WILD_RUN) return 1;  // that of the scale
    return kind == PARENT_RUN ? int(SIDED_HISTOGRAMS) : HISTOGRAMS;
}

static constexpr int count_mads(const Plan& plan) {  // besides the sample median's
    const int kinds = plan.pairwise;
    return plan.others - !!(kinds & QN) - !!(kinds & SN) - !!(kinds & SHAMOS);
}

// A repetition's terms are, in this order: 1, the standard deviation, two half-interquartile
// ranges and the sample-median MAD, which all estimators share; then an estimator's own control and
// its statistic. The sums are those of the products of each pair of terms.
constexpr int SHARED_TERMS = 5, TERMS = 7;

static constexpr int count_sums(int others) {
    constexpr int shared = SHARED_TERMS * (SHARED_TERMS + 1) / 2;
    return shared + others * (TERMS * (TERMS + 1) / 2 - shared);
}
