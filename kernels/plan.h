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

// A repetition's terms are, in this order: 1, the standard deviation, two half-interquartile
// ranges and the sample-median MAD, which all estimators share; then an estimator's own control and
// its statistic. The sums are those of the products of each pair of terms.
constexpr int SHARED_TERMS = 5, TERMS = 7;

static constexpr int count_sums(int others) {
    constexpr int shared = SHARED_TERMS * (SHARED_TERMS + 1) / 2;
    return shared + others * (TERMS * (TERMS + 1) / 2 - shared);
}
