// Turning a small number that is known at run time into one that the compiler knows.

template <int VALUE>
struct Constant {
    static constexpr int value = VALUE;
};

// Calls body(Constant<value>), for a value from LEAST to MOST.
template <int LEAST, int MOST, class Body>
INLINE void with_constant(int value, Body body) {
    if (value == MOST)
        body(Constant<MOST>());
    else if constexpr (MOST > LEAST)
        with_constant<LEAST, MOST - 1>(value, body);
}
