// Sorting a tile of rows in a thread block. row_sort.cu or row_mad.cu follows this file.
//
// The host defines Stored, an unsigned type of the values' size, and BITS: a row has at most
// 2^BITS values. FIRST_LEVEL is 1, or BITS for rows that fall and then rise.
//
// A thread block takes a tile of rows, each padded to 2^BITS, through a bitonic network. Level L
// merges runs of 2^L values. A thread holds 16 values in registers, and does up to four stages on
// them. So rows of up to 16 never leave their thread. Longer ones change hands in shared memory.

constexpr int THREADS = 256, OWN_BITS = 4, OWN = 1 << OWN_BITS, TILE = THREADS * OWN;

// Every value becomes an unsigned key that has its order. NaNs come last, as in NumPy.
using Key = decltype(Stored() + 0u);

struct Format {
    Key sign, infinity;  // their bits, or 0 if the type has none

    __device__ Key key(Key value) const {
        if (infinity && (value & ~sign) > infinity) value &= ~sign;
        return value ^ (infinity && value & sign ? Key(Stored(-1)) : sign);
    }

    __device__ Stored value(Key key) const {
        return key ^ (infinity && !(key & sign) ? Key(Stored(-1)) : sign);
    }
};

// One spare word after every 16 spreads the threads' values over the memory's banks.
__device__ __forceinline__ int padded(int place) { return place + (place >> OWN_BITS); }

// The place of a thread's k-th value, when its values are 2^low places apart.
__device__ __forceinline__ int place_of(int k, int low) {
    const int thread = threadIdx.x;
    return (thread >> low << (low + OWN_BITS)) | k << low | (thread & ((1 << low) - 1));
}

// Does the stages of one level that compare places 2^low to 2^(low + 3) apart.
__device__ __forceinline__ void compare(Key* keys, int level, int low) {
#pragma unroll
    for (int bit = OWN_BITS - 1; bit >= 0; --bit) {
#pragma unroll
        for (int k = 0; k < OWN; ++k) {
            if (low + bit >= level || k >> bit & 1) continue;
            const bool descends = level < BITS && place_of(k, low) >> level & 1;
            const Key a = keys[k], b = keys[k | 1 << bit];
            const bool swaps = (a > b) != descends;
            keys[k] = swaps ? b : a, keys[k | 1 << bit] = swaps ? a : b;
        }
    }
}

// Takes the thread's values from the tile, does some levels' stages on them, and puts them back.
__device__ __forceinline__ void pass(Key* tile, int first_level, int last_level, int low) {
    Key keys[OWN];
#pragma unroll
    for (int k = 0; k < OWN; ++k) keys[k] = tile[padded(place_of(k, low))];
#pragma unroll
    for (int level = first_level; level <= last_level; ++level) compare(keys, level, low);
#pragma unroll
    for (int k = 0; k < OWN; ++k) tile[padded(place_of(k, low))] = keys[k];
    __syncthreads();
}

// Sorts each row of a tile that the threads have just filled.
__device__ __forceinline__ void sort_tile(Key* tile) {
    __syncthreads();
    if (FIRST_LEVEL <= OWN_BITS) pass(tile, FIRST_LEVEL, BITS < OWN_BITS ? BITS : OWN_BITS, 0);
#pragma unroll
    for (int level = FIRST_LEVEL > OWN_BITS ? FIRST_LEVEL : OWN_BITS + 1; level <= BITS; ++level) {
#pragma unroll
        for (int low = (level - 1) / OWN_BITS * OWN_BITS; low >= 0; low -= OWN_BITS)
            pass(tile, level, level, low);
    }
}
