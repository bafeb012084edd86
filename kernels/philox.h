// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC11): 128 random bits from a counter and a key.

INLINE void philox(Word c0, Word c1, Word c2, Word c3, u64 key, Int* words) {
    u32 k0 = u32(key), k1 = u32(key >> 32);
    c1 = reordered(c1), c3 = reordered(c3);
    ALWAYS_UNROLL
    for (int round = 0; round < 10; ++round) {
        Word high0, high2;
        const Word low0 = multiply_words(c0, 0xD2511F53u, high0);
        const Word low2 = multiply_words(c2, 0xCD9E8D57u, high2);
        c0 = high2 ^ (c1 ^ Word(k0));
        c1 = low2;
        c2 = high0 ^ (c3 ^ Word(k1));
        c3 = low0;
        k0 += 0x9E3779B9u;
        k1 += 0xBB67AE85u;
    }
    words[0] = narrow(c0);
    words[1] = narrow(reordered(c1));
    words[2] = narrow(c2);
    words[3] = narrow(reordered(c3));
}

// Words 4 draw to 4 draw + 3 of one repetition. The draw is the second counter word because the
// first round does not multiply it: four of the twenty products then hold for a whole repetition.
INLINE void random_words(u64 seed, int n, Wide index, int draw, Int* words) {
    philox(low_word(index), Word(u32(draw)), Word(u32(n)), low_word(index >> 32), seed, words);
}
