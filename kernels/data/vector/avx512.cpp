// The vector code, for x86-64 with AVX-512.

#include "entry.h"

const Build AVX512_BUILD = build_named("avx512");
