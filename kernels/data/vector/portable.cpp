// The vector code, for any processor.

#include "entry.h"

const Build PORTABLE_BUILD = build_named("portable");
