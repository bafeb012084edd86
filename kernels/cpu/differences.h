// Going through the differences within a sorted sample.
//
// Up to SHARED_LOOPS values, the lanes share their loops: a loop goes on while any lane needs it.
// In longer samples the lanes drift √n ranks apart, so each follows ranks of its own.

// Calls use(difference) on at least the pairs from `low` up to `high`, which `use` may lower.
// Returns how many it passed over for being below `low`.
template <class Sample, class Use>
INLINE u32 visit_pairs(Sample x, int n, Float low, const Float& high, Use use) {
    if (n <= FEW_VALUES) {  // by diagonals, which has the fewest branches
        NEVER_UNROLL
        for (int lag = 1; lag < n; ++lag) {
            Float least = FAR;
            NEVER_UNROLL
            for (int i = lag; i < n; ++i) {
                const Float difference = x[i] - x[i - lag];
                use(difference);
                least = smaller(least, difference);
            }
            if (!any_below(least, high)) break;
        }
        return 0;
    }
    u32 passed = 0;
    NEVER_UNROLL
    for (int i = 0, start = 1; i < n - 1; ++i) {
        const Float base = x[i];
        start += start == i;
        NEVER_UNROLL
        for (; start + PAIRS_AT_ONCE <= n; start += PAIRS_AT_ONCE)
            if (!all_below(x[start + PAIRS_AT_ONCE - 1] - base, low)) break;
        passed += start - i - 1;
        NEVER_UNROLL
        for (int j = start; j < n;) {
            if (!any_below(x[j] - base, high)) break;
            if (j + PAIRS_AT_ONCE <= n) {
                ALWAYS_UNROLL
                for (int k = 0; k < PAIRS_AT_ONCE; ++k) use(x[j++] - base);
            } else {
                use(x[j++] - base);
            }
        }
    }
    return passed;
}

// A lane's walk along the edge of the pairs that lie within a distance: x[j] - x[i] moves right
// while it is below the distance, and otherwise down, as in a merge. That takes 2 n steps.
template <class Sample>
struct Walk {
    static constexpr int PADDING = 3;  // ranks after the sample, which it overwrites
    Sample x;
    Int i = 0u;  // and j is the steps taken, less i
    Float own, next_own, other, next_other;  // x[i] and x[j]. Reading ahead hides the loads' wait

    INLINE Walk(Sample x, int n)
        : x(x), own(x[0]), next_own(x[1]), other(own), next_other(next_own) {
        ALWAYS_UNROLL
        for (int k = 0; k < PADDING; ++k) x[n + k] = 2 * FAR;
    }

    INLINE void step(u32 taken, Float distance) {
        const Float gap = other - own;
        const auto choose = [&](Float right, Float down) LAMBDA {
            return where_below(gap, distance, right, down);
        };
        const Int moved = bits(choose(from_bits(Int(taken) - i), from_bits(i)));
        const Float ahead = at_own_rank(x + 2, moved);
        i = Int(1u) + i - count_below(0u, gap, distance);
        own = choose(own, next_own), next_own = choose(next_own, ahead);
        other = choose(next_other, other), next_other = choose(ahead, next_other);
    }
};

// Counts the pairs below a positive distance, modulo 2^32. Its loop needs every register.
template <class Sample>
APART __attribute__((flatten)) Int count_by_walking(Sample x, int n, Float distance) {
    Walk<Sample> walk(x, n);
    Int area = 0u;  // under the walk. Each pair below the distance takes 1 from it
    NEVER_UNROLL
    for (int taken = 0; taken < 2 * n; ++taken) {
        area = area + walk.i;
        walk.step(taken, distance);
    }
    return Int(u32(n) * (n - 1)) - area;
}

// Does what `visit_pairs` does, for a positive `low`.
template <class Sample, class Use>
INLINE void visit_by_walking(Sample x, int n, Float low, const Float& high, Use use) {
    Walk<Sample> walk(x, n);
    NEVER_UNROLL
    for (int taken = 0; taken < 2 * n; ++taken) {
        const Float gap = walk.other - walk.own;
        use(gap);
        // A lane that is about to go down may have more pairs below `high` to its right.
        Float further = where_below(gap, low, FAR, walk.next_other - walk.own);
        for (Int j = Int(taken + 1) - walk.i; RARELY(any_below(further, high));) {
            use(further);
            j = count_below(j, further, high);
            further = where_below(further, high, at_own_rank(x, j) - walk.own, FAR);
        }
        walk.step(taken, low);
    }
}
