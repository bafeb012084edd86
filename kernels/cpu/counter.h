// Adding lanes to histograms, on a CPU.

// Writes the chosen values side by side, and returns how many. The x86 builds overload this.
template <class Vector>
INLINE int native_pack(u32* out, Vector values, u32 chosen) {
    int size = 0;
    ALWAYS_UNROLL
    for (unsigned k = 0; k < sizeof values / sizeof *out; ++k)
        out[size] = values[k], size += chosen >> k & 1;
    return size;
}

// Histograms. Bins wait in a list, so that no branch depends on a single lane.
struct Tallies {
    static constexpr int ROOM = 512;
    u64* counts;
    int size = 0;
    u32 waiting[ROOM + LANES];

    APART void flush() {
        // Eight addresses first: some processors hold a load until all earlier stores have theirs.
        u64* const into = counts;
        const volatile u32 *next = waiting, *const end = waiting + size;
        for (; next + 8 <= end; next += 8) {
            u32 bins[8];
            ALWAYS_UNROLL
            for (int k = 0; k < 8; ++k) bins[k] = next[k];
            ALWAYS_UNROLL
            for (int k = 0; k < 8; ++k) ++into[bins[k]];
        }
        for (; next < end; ++next) ++into[*next];
        size = 0;
    }
};

struct Counter {
    Tallies* tallies;
    int size = tallies->size;

    INLINE ~Counter() { tallies->size = size; }

    // Counts each lane whose value is below its limit, and says whether any was.
    INLINE bool add_below(Int bin, Float value, Float limit) {
        make_room();
        const int before = size;
        ALWAYS_UNROLL
        for (int k = 0; k < SIDE_BY_SIDE; ++k)
            size += native_pack(tallies->waiting + size, bin.part[k],
                                native_below(value.part[k], limit.part[k]));
        return size > before;
    }

    INLINE void add_live(Int bin, Float live) {
        if (RARELY(any_below(live, 0.5f))) return void(add_below(bin, 0.5f, live));
        make_room();
        ALWAYS_UNROLL
        for (int k = 0; k < SIDE_BY_SIDE; ++k, size += LANES / SIDE_BY_SIDE)
            __builtin_memcpy(tallies->waiting + size, &bin.part[k], sizeof(Ints));
    }

    INLINE void make_room() {
        if (RARELY(size > Tallies::ROOM)) tallies->size = size, tallies->flush(), size = 0;
    }
};
