// Selecting a rank among values that are not stored: count those below a threshold, move it to just
// below the rank, and keep the few that lie nearest above it.

// Where the values of some consecutive ranks lie.
struct Bracket {
    Float low = 0.0f, high = FAR;  // the first of them is from `low` up, and below `high`
    Float top = FAR;               // the last of them is below this
    Float wanted;                  // the first one's rank among the values from `low` up
    Float below_guess = 0.0f;
};

// Moves a threshold by Newton's method until at most `most_wanted` values lie between it and a
// rank, or until ties leave no float in the bracket. count(t) grows about as t^power.
//
// Counts wrap at 2^32. But only a sample of over 65,536 has so many pairs, and there no threshold
// strays so far that a count is 2^31 from the rank.
template <class Count>
INLINE Bracket enclose(Count count, u32 rank, int most_wanted, Float guess, float power) {
    constexpr float LEAST_STEP = 1.0f / (1 << 22);
    constexpr int PATIENT_TURNS = 6;  // normal samples rarely need more
    Bracket bracket;
    bracket.wanted = float(rank);
    float haste = 1.0f;
    for (int turn = 0;; ++turn) {
        const Float lack = to_float(Int(rank) - count(guess)), below = float(rank) - lack;
        if (turn == 0) bracket.below_guess = below;
        const auto if_too_high = [&](Float yes, Float no) LAMBDA {
            return where_below(lack, 0.5f, yes, no);
        };
        bracket.low = if_too_high(bracket.low, guess);
        bracket.wanted = if_too_high(bracket.wanted, lack);
        bracket.high = if_too_high(guess, bracket.high);
        bracket.top = where_below(lack, -0.5f, guess, bracket.top);

        const auto margin = [&](Float at) LAMBDA {
            return smaller(at - bracket.low, bracket.high - at);
        };
        const Float middle = (bracket.low + bracket.high) * 0.5f;
        const Float unsettled =
            where_below(bracket.wanted, most_wanted + 0.5f, 0.0f, margin(middle));
        if (all_below(unsettled, 1e-30f)) return bracket;

        const Float miss = lack - (most_wanted + 1) * 0.5f;
        Float step = divide(miss, larger(below, LEAST_SLOPE * float(rank)) * power);
        if (RARELY(turn >= PATIENT_TURNS)) {
            // Between two humps of a parent the count barely grows, and Newton's method creeps.
            haste = haste < 1e9f ? 2 * haste : haste;
            step = larger(smaller(step * haste, larger(step, 0.25f)), smaller(step, -0.5f));
        }
        guess = fused(guess, step + if_too_high(-LEAST_STEP, LEAST_STEP), guess);
        guess = where_below(margin(guess), 1e-30f, middle, guess);  // bisect if it left the bracket
        guess = where_below(unsettled, 1e-30f, bracket.low, guess);   // a settled lane stays so
    }
}

// Returns the value of a rank, counted from 1, or with `is_mean` its mean with the next one.
// visit(low, high, use) offers the values as `visit_pairs` does, and the NEAREST least are kept.
// BATCHED suits visits in which few lanes want any one value.
template <int NEAREST, bool BATCHED, class Count, class Visit>
INLINE Selected select(Count count, Visit visit, u32 rank, bool is_mean, Float guess, float power) {
    const Bracket bracket = enclose(count, rank, NEAREST - is_mean, guess, power);
    Float from = bracket.low, wanted = bracket.wanted;
    if (is_mean) {  // the rank may be the last of many ties at `low`, and the next lie beyond them
        const Float top = where_below(wanted, NEAREST - 0.5f, bracket.high, bracket.top);
        from = where_below(bracket.high, top, bracket.high, from);
        wanted = where_below(bracket.high, top, 0.0f, wanted);
    }

    Float nearest[NEAREST];
    ALWAYS_UNROLL
    for (int k = 0; k < NEAREST; ++k) nearest[k] = is_mean ? bracket.top : bracket.high;
    const Float& limit = nearest[NEAREST - 1];
    const auto insert = [&](Float value) LAMBDA {
        ALWAYS_UNROLL
        for (int k = NEAREST - 1; k > 0; --k)
            nearest[k] = larger(nearest[k - 1], smaller(nearest[k], value));
        nearest[0] = smaller(nearest[0], value);
    };
    Float waiting = FAR;  // if BATCHED, values wait here until some lane has a second one
    visit(from, limit, [&](Float value) LAMBDA {
        value = where_below(value, from, FAR, value);
        if constexpr (BATCHED) {
            const Float later = larger(waiting, value);
            waiting = smaller(waiting, value);
            if (any_below(later, limit)) insert(waiting), waiting = later;
        } else if (any_below(value, limit)) {
            insert(value);
        }
    });
    if constexpr (BATCHED) insert(waiting);

    const auto of_rank = [&](Float own) LAMBDA {
        Float value = nearest[NEAREST - 1];
        ALWAYS_UNROLL
        for (int k = NEAREST - 1; k > 0; --k)
            value = where_below(own, k + 0.5f, nearest[k - 1], value);
        return value;
    };
    if (!is_mean) return {of_rank(wanted), bracket.below_guess};
    const Float first = where_below(wanted, 0.5f, bracket.low, of_rank(wanted));
    return {(first + of_rank(wanted + 1.0f)) * 0.5f, bracket.below_guess};
}

// Does what `select` does, for values that can be visited but not counted in any quicker way. A
// count is then a visit to the values near the limit, plus the number below them that `visit`
// skipped, which it returns.
template <class Visit>
INLINE Selected select_by_visits(Visit visit, u32 rank, bool is_mean, Float guess, float power) {
    const auto count = [&](Float limit) LAMBDA {
        Int below = 0u;
        const auto add = [&](Float value) LAMBDA { below = count_below(below, value, limit); };
        const u32 skipped = visit(limit, limit, add);
        return below + Int(skipped);
    };
    return select<NEAREST_SHARED, false>(count, visit, rank, is_mean, guess, power);
}
