/* The PTX operations that are too long for an expression. kernel.h declares them. */

#include <fenv.h>

#include "kernel.h"

/* Sets the rounding mode and returns the bits. Passing an operation's operands and its result
   through this call keeps the compiler from moving the operation out of the mode. */
u64 ptx_rounding(char mode, u64 bits) {
    switch (mode) {
        case 'z': fesetround(FE_TOWARDZERO); break;
        case 'm': fesetround(FE_DOWNWARD); break;
        case 'p': fesetround(FE_UPWARD); break;
        default: fesetround(FE_TONEAREST);
    }
    return bits;
}

/* Converts a whole number to the nearest integer of a type. */
u64 ptx_saturated(f64 whole, int size, int is_signed) {
    const u64 most = ~0ul >> (64 - size + is_signed), least = is_signed ? ~most : 0;
    if (whole != whole) return size == 64 ? 1ul << 63 : 0;
    if (whole >= (f64)most) return most;
    if (whole <= (f64)(s64)least) return least;
    return whole < 0 ? (u64)(s64)whole : (u64)whole;
}

static u64 low_bits(int count) { return count >= 64 ? ~0ul : (1ul << count) - 1; }

/* Extracts a bit field, as `bfe` does. */
u64 ptx_field(u64 bits, u8 first, u8 count, int size, int is_signed) {
    if (!count) return 0;
    if (first >= size) return is_signed && bits >> (size - 1) & 1 ? ~0ul : 0;
    if (first + count > size) count = size - first;
    const u64 field = bits >> first & low_bits(count);
    return is_signed && field >> (count - 1) ? field | ~low_bits(count) : field;
}

/* Inserts a bit field, as `bfi` does. */
u64 ptx_with_field(u64 field, u64 bits, u8 first, u8 count) {
    if (first >= 64) return bits;
    const u64 mask = low_bits(count) << first;
    return (bits & ~mask) | (field << first & mask);
}

/* Picks four of eight bytes, or their signs, as `prmt` does. */
u32 ptx_permuted(u32 low, u32 high, u32 selectors) {
    const union { u32 words[2]; s8 bytes[8]; } from = {{low, high}};
    union { s8 bytes[4]; u32 word; } to;
    for (int k = 0; k < 4; ++k) {
        const u32 selector = selectors >> 4 * k;
        to.bytes[k] = from.bytes[selector & 7] >> (selector & 8 ? 7 : 0);
    }
    return to.word;
}

u64 ptx_reversed(u64 bits, int size) {
    u64 reversed = 0;
    for (; size--; bits >>= 1) reversed = 2 * reversed + (bits & 1);
    return reversed;
}
