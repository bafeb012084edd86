// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC11): 128 random bits from a counter and a key.

// Only the low half of each Wide counts. The high halves carry leftovers, which saves a SIMD
// build from repacking its products after every round; a GPU compiler drops them.
INLINE void philox(Wide c0, Wide c1, Wide c2, Wide c3, u64 key, Int* words) {
    u32 k0 = u32(key), k1 = u32(key >> 32);
    ALWAYS_UNROLL
    for (int round = 0; round < 10; ++round) {
        const Wide p0 = multiply_low_halves(c0, Wide(0xD2511F53u));
        const Wide p2 = multiply_low_halves(c2, Wide(0xCD9E8D57u));
        c0 = (p2 >> 32) ^ (c1 ^ Wide(k0));
        c1 = p2;
        c2 = (p0 >> 32) ^ (c3 ^ Wide(k1));
        c3 = p0;
        k0 += 0x9E3779B9u;
        k1 += 0xBB67AE85u;
    }
    words[0] = narrow(c0);
    words[1] = narrow(c1);
    words[2] = narrow(c2);
    words[3] = narrow(c3);
}

// Words 4 draw to 4 draw + 3 of one repetition. The draw is the second counter word because the
// first round does not multiply it: four of the twenty products then hold for a whole repetition.
INLINE void random_words(u64 seed, int n, Wide index, int draw, Int* words) {
    philox(index, Wide(u32(draw)), Wide(u32(n)), index >> 32, seed, words);
}
