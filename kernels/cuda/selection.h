// Selecting for Qn, Sn and Shamos, without splitting a warp.
//
// A census goes through the values once, in a fixed number of steps and with no branch. It counts
// those below a threshold, and finds the nearest on each side. A few censuses close in on a rank.

#include "../selected.h"

// The next float, or the least that is not flushed to 0.
INLINE float just_above(float value) { return fmaxf(from_bits(bits(value) + 1), 1.2e-38f); }

struct Census {
    u32 count = 0;  // modulo 2^32
    float below = 0.0f, above = FAR;

    INLINE bool add(float value, float threshold) {
        const bool is_below = value < threshold;
        if (is_below) below = fmaxf(below, value);
        else above = fminf(above, value);
        return is_below;
    }
};

// Takes a census of the pairs, by walking along the edge of those below the threshold: x[j] - x[i]
// moves on to the next j while it is below, and otherwise to the next i. One walk starts from each
// end, so that their loads overlap. They meet after n steps.
template <class Sample>
INLINE Census census_of_pairs(Sample x, int n, float threshold) {
    Census census;
    const Sample top = x + (n - 1);
    int i = 0, mirrored = 0;  // and j is the steps taken, less i
    u32 area = 0;             // under the walks. Each pair below the threshold takes 1 from it
    _Pragma("unroll 4") for (int taken = 0; taken < n; ++taken) {
        area += i + mirrored;
        const float gap = x[taken - i] - x[i], other = top[-mirrored] - top[mirrored - taken];
        if (!census.add(gap, threshold)) ++i;
        if (!census.add(other, threshold)) ++mirrored;
    }
    census.count = u32(u64(n) * (n - 1) / 2) - area - i;
    return census;
}

// Goes through the values' reaches: the distance of each from its h-th nearest, itself included.
// Those h values are a run of ranks. Each step moves the run up, if that brings it nearer, or else
// goes on to the next value. It calls use(i, reach), with FAR until it has found that of x[i].
// x[n] must be far above the sample.
template <class Sample, class Use>
INLINE void walk_reaches(Sample x, int n, int h, Use use) {
    int i = 0;  // and the run starts at the steps taken, less i
    _Pragma("unroll 4") for (int taken = 0; taken < 2 * n - h; ++taken) {
        const Sample run = x + (taken - i);
        const float own = x[i], down = own - run[0], reach = fmaxf(down, run[h - 1] - own);
        const bool is_nearest = run[h] - own >= down;
        use(i, is_nearest ? reach : FAR);
        i += is_nearest;
    }
}

// Returns the value of a rank, counted from 1. The count grows about as the threshold to `power`.
//
// Counts wrap at 2^32. But only a sample of over 65,536 has so many pairs, and there no threshold
// strays so far that a count is 2^31 from the rank.
template <class TakeCensus>
INLINE Selected close_in(TakeCensus take_census, u32 rank, float threshold, float power) {
    // The value lies from `low` to `high`, which are so many ranks away if they have been seen.
    float low = 0.0f, high = FAR, ranks_up = 0.0f, ranks_down = 0.0f, below_guess = -1.0f;
    constexpr int PATIENT_TURNS = 3;
    float haste = 2.0f;
    NEVER_UNROLL
    for (int turn = 0; low < high; ++turn) {
        const Census census = take_census(threshold);
        const float lack = to_float(rank - census.count), count = float(rank) - lack;
        if (below_guess < 0.0f) below_guess = count;
        if (lack > 0.0f) low = census.above, ranks_up = lack - 1.0f;
        else high = census.below, ranks_down = -lack;
        if (lack == 1.0f) high = low;
        if (lack == 0.0f) low = high;

        // Interpolate once both ends have been seen. Until then, take a step of Newton's method.
        const bool has_both = ranks_up > 0.0f && ranks_down > 0.0f;
        const float from = has_both || lack > 0.0f ? low : high;
        const float length = has_both ? high - low : from;
        const float ranks = has_both ? ranks_up + ranks_down : power * fmaxf(count, 0.5f * rank);
        threshold = fused(length, divide(lack > 0.0f || has_both ? ranks_up : lack, ranks), from);

        // Under a steep parent the value may be many octaves away. Stride through them, and then
        // halve the floats between the ends.
        if (turn >= PATIENT_TURNS && !has_both) {
            threshold = lack > 0.0f ? from * haste : divide(from, haste);
            haste = fminf(haste * haste, FAR);
        } else if (turn >= PATIENT_TURNS && high > 4.0f * low) {
            threshold = from_bits(bits(low) / 2 + bits(high) / 2);
        }
        threshold = fminf(fmaxf(threshold, just_above(low)), high);
    }
    return {low, below_guess};
}

// Returns the difference of a rank, or with `is_mean` its mean with the next one.
template <class Sample>
INLINE Selected select_pair(Sample x, int n, u32 rank, bool is_mean, float guess, float power) {
    const auto take_census = [&](float threshold) { return census_of_pairs(x, n, threshold); };
    Selected selected = close_in(take_census, rank, guess, power);
    if (is_mean) {
        const Census up_to = take_census(just_above(selected.value));
        const float next = up_to.count == rank ? up_to.above : selected.value;
        selected.value = (selected.value + next) * 0.5f;
    }
    return selected;
}

// Returns Sn. Both the sample and `room` have one rank to spare. The reaches wait in `room` if
// KEEPS_REACHES, and are otherwise found again for each census.
template <class Sample, class Ranks>
INLINE Float median_of_medians(Sample x, int n, Ranks room, float guess) {
    const int h = n / 2 + 1;
    x[n] = 2 * FAR;
    if (KEEPS_REACHES) walk_reaches(x, n, h, [&](int i, float reach) { room[i] = reach; });
    const auto take_census = [&](float threshold) {
        Census census;
        const auto add = [&](int, float reach) { census.count += census.add(reach, threshold); };
        if (KEEPS_REACHES) {
            FOR_RANKS(i, 0, n) add(i, room[i]);
        } else {
            walk_reaches(x, n, h, add);
        }
        return census;
    };
    return close_in(take_census, (n + 1) / 2, guess, 2.2f).value;
}
