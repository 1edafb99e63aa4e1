/* This lets GCC take 1 / sqrt as the processor's estimate and a Newton step, which is good to two
 * bits in the last place and a quarter faster. No sum is reordered. */
#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 12 && defined(__x86_64__)
#pragma GCC optimize("unsafe-math-optimizations", "finite-math-only", "no-associative-math")
#endif

typedef float real;
#define SQRT sqrtf
#include "ralm.h"

VARIANTS(ralm_single, sweep, Sweep);
