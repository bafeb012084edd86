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

struct Plan {
    int n;
    int bits;               // of n - 1
    int others;             // the number of estimators besides the sample median
    const Window* windows;  // two upper quartiles, the sample median, then the others
    const float* weights;
    const int* bins = nullptr;  // for each estimator's tallies: its scale's first bits, and a shift
    int pairwise = 0;           // which of QN, SN and SHAMOS are among the others
};

constexpr int MOST_OTHERS = 16;
constexpr int HISTOGRAMS = 3, BINS = 1024;  // for each estimator

// Under a parent, each side has four: the scale's or, once for all estimators, the standard
// deviation's; and the closeness of a value, of the sample's furthest value, and of a new value.
constexpr int SIDED_HISTOGRAMS = 8;
constexpr int KNOTS = 29 * 256 + 2;  // on each side of a parent's table

// Under a parent, `Plan::bins` has these for each estimator. Floats are given by their bits.
struct Closeness {
    u32 start, shift;
    u32 tail;  // below this, every repetition tallies. Above it, one in eight does
};
struct ParentBins {
    u32 start, shift;  // of the scale
    u32 typical;       // a first guess of the scale
    struct {
        Closeness own, fresh;
    } sides[2];
    u32 bound;  // the least that the closeness of a sample's own value can be
};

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
