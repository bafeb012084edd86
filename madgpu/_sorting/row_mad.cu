// Finds each row's sample median and MAD, without its NaNs, and rounds as deviations.py does.
//
// The host also defines Value, the values' own type, and LIMIT, below which a result is safe.

// A thread block notes what it met as bits: each size of row, from 0 up, and then these two.
constexpr int HAS_NAN = (1 << BITS) + 1, IS_UNSAFE = HAS_NAN + 1, NOTE_WORDS = IS_UNSAFE / 32 + 1;
constexpr int ROWS = TILE >> BITS;  // in a tile
constexpr bool IS_FLOAT = Value(0.5) != 0;

// Returns the first index in [0, end) at which `holds`, or else `end`.
template <class Holds>
__device__ __forceinline__ int first_where(int end, Holds holds) {
    int low = 0;
    while (low < end) {
        const int middle = (low + end) / 2;
        if (holds(middle))
            end = middle;
        else
            low = middle + 1;
    }
    return low;
}

// Subtracts two values. Integers are subtracted before they are rounded.
__device__ __forceinline__ double difference(Value a, Value b) {
    using Wide = unsigned long long;
    if (IS_FLOAT) return double(a) - double(b);
    return a < b ? -double(Wide(b) - Wide(a)) : double(Wide(a) - Wide(b));
}

// The median and the MAD are offsets from the upper middle value.
struct Middle {
    Value upper;
    double centre, mad;
};

// Measures n sorted values. The half of them that are nearest to the median have consecutive ranks.
template <class At>
__device__ __forceinline__ Middle middle_of_sorted(At at, int n) {
    const Value upper = at(n / 2);
    const double centre = difference(at((n - 1) / 2), upper) / 2;
    const auto above = [&](int rank) { return difference(at(rank), upper) - centre; };

    // The run moves up for as long as it would gain a nearer value than it loses.
    const int length = (n + 1) / 2;
    const auto stays = [&](int first) { return -above(first) <= above(first + length); };
    const int start = first_where(n - length, stays), end = start + length;
    double mad = fmax(fabs(above(start)), fabs(above(end - 1)));
    if (n % 2 == 0) {  // then the MAD lies halfway to the nearest value outside the run
        const double before = fabs(above(start > 0 ? start - 1 : end));
        const double after = fabs(above(end < n ? end : start - 1));
        mad = mad / 2 + fmin(before, after) / 2;
    }
    return {upper, centre, mad};
}

// Row r's values are rows[r * between + i * along]. If `nan_spoils`, a row with a NaN gets size 0.
extern "C" __global__ void __launch_bounds__(THREADS)
    measure_rows(long long count, int n, unsigned long long sign, unsigned long long infinity,
                 long long between, long long along, int nan_spoils, Value* uppers,
                 double* centres, double* mads, int* sizes, unsigned* notes, const Stored* rows) {
    __shared__ Key tile[TILE + THREADS];
    __shared__ unsigned own_notes[NOTE_WORDS];
    const Format format{Key(sign), Key(infinity)};
    const long long first_row = 1ll * blockIdx.x * ROWS;
    if (threadIdx.x < NOTE_WORDS) own_notes[threadIdx.x] = 0;

    // Neighbouring threads take neighbouring values, so that their reads coalesce.
    const bool is_by_column = between == 1;
#pragma unroll 4
    for (int k = threadIdx.x; k < TILE; k += THREADS) {
        const int row = is_by_column ? k % ROWS : k >> BITS;
        const int column = is_by_column ? k / ROWS : k & ((1 << BITS) - 1);
        const bool is_real = first_row + row < count && column < n;
        const long long index = (first_row + row) * between + column * along;
        tile[padded(row << BITS | column)] = is_real ? format.key(rows[index]) : Key(-1);
    }
    sort_tile(tile);

    const auto note = [&](int bit) { atomicOr(own_notes + bit / 32, 1u << bit % 32); };
    int noted_size = -1;
    for (int row = threadIdx.x; row < ROWS && first_row + row < count; row += THREADS) {
        const auto key_at = [&](int rank) { return tile[padded(row << BITS | rank)]; };
        const auto at = [&](int rank) {
            const Stored bits = format.value(key_at(rank));
            Value value;
            memcpy(&value, &bits, sizeof value);
            return value;
        };
        const auto is_nan = [&](int rank) { return key_at(rank) > format.key(format.infinity); };
        int size = n;
        if (IS_FLOAT && is_nan(n - 1)) {
            size = nan_spoils ? 0 : first_where(n, is_nan);
            note(HAS_NAN);
        }
        if (size != noted_size) note(noted_size = size);

        const double nan = __longlong_as_double(0x7FF8000000000000);
        const Middle middle = size ? middle_of_sorted(at, size) : Middle{0, nan, nan};
        const double reach = fabs(double(middle.upper)) + fabs(middle.centre) + middle.mad;
        if (size && !(reach < LIMIT)) note(IS_UNSAFE);
        const long long place = first_row + row;
        uppers[place] = middle.upper, centres[place] = middle.centre, mads[place] = middle.mad;
        sizes[place] = size;
    }
    __syncthreads();
    if (threadIdx.x < NOTE_WORDS && own_notes[threadIdx.x])
        atomicOr(notes + threadIdx.x, own_notes[threadIdx.x]);
}
