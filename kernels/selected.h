// What every way to select among the differences of a sample has in common.

constexpr float FAR = 0x1p60f;  // beyond any difference

struct Selected {
    Float value;
    Float below_guess;  // how many values lie below the first guess
};
