// Sorts the rows of an array in place, and reads and writes each value once.

extern "C" __global__ void __launch_bounds__(THREADS)
    sort_rows(long long count, int n, unsigned long long sign, unsigned long long infinity,
              Stored* rows) {
    __shared__ Key tile[TILE + THREADS];
    const Format format{Key(sign), Key(infinity)};
    const long long first_row = 1ll * blockIdx.x * (TILE >> BITS);
    // Neighbouring threads take neighbouring values, so that their accesses coalesce.
    const auto for_own_places = [&](auto use) {
#pragma unroll 4
        for (int place = threadIdx.x; place < TILE; place += THREADS) {
            const long long row = first_row + (place >> BITS);
            const int column = place & ((1 << BITS) - 1);
            use(tile[padded(place)], row < count && column < n, row * n + column);
        }
    };

    for_own_places([&](Key& key, bool is_real, long long index) {
        key = is_real ? format.key(rows[index]) : Key(-1);
    });
    sort_tile(tile);
    for_own_places([&](Key& key, bool is_real, long long index) {
        if (is_real) rows[index] = format.value(key);
    });
}
