// The vector code, for x86-64 with AVX2.

#include "entry.h"

const Build AVX2_BUILD = build_named("avx2");
