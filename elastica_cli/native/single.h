/* Single precision for ralm.h. 1 / sqrt is a refined estimate, good to a few bits in the last place.
 * It leaves the slow divider free. */
#include <stdint.h>
#include <string.h>

#include "solver.h"

/* These let the compiler take the processor's estimates. No sum is reordered. */
#if defined(__clang__) && defined(__x86_64__)
#pragma float_control(precise, off)
#pragma clang fp reassociate(off)
#elif __GNUC__ >= 12 && defined(__x86_64__)
#pragma GCC optimize("unsafe-math-optimizations", "finite-math-only", "no-associative-math")
#endif

/* No compiler vectorises Arm's own estimate unasked. For AVX-512, gcc refines one of the root and
 * then one of its inverse, which takes longer than this. */
#if defined(__aarch64__) || defined(_M_ARM64) \
    || (defined(WIDEST) && defined(X86_VARIANTS) && !defined(__clang__))
/* Halving and negating the exponent's bits gives a y within 4 %. With e = 1 - x y^2, the true value
 * is y (1 + e / 2 + 3 e^2 / 8 + ...). Three terms of that leave 1e-4, and then two leave 2e-8. */
INLINE float inverse_sqrt(float x)
{
    uint32_t bits;
    memcpy(&bits, &x, sizeof x);
    bits = 0x5f375a86 - (bits >> 1);
    float y;
    memcpy(&y, &bits, sizeof y);
    const float e = 1 - x * y * y;
    y += y * e * (0.5f + 0.375f * e);
    return y + 0.5f * y * (1 - x * y * y);
}
#define INVERSE_SQRT inverse_sqrt
#else
#define INVERSE_SQRT(x) (1 / sqrtf(x))
#endif

typedef float real;
#define SQRT sqrtf

void ralm_single_avx512(const Sweep *task);
