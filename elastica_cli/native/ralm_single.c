/* In single precision, 1 / sqrt is an estimate refined by Newton's method, good to a few bits in
 * the last place. It leaves the slow divider free. */
#include <stdint.h>
#include <string.h>

#if defined(__aarch64__) || defined(_M_ARM64)
/* No compiler vectorises Arm's own estimate unasked. Halving and negating the exponent's bits gives
 * one within 4 %, and each step squares the error. */
static inline float inverse_sqrt(float x)
{
    uint32_t bits;
    memcpy(&bits, &x, sizeof x);
    bits = 0x5f375a86 - (bits >> 1);
    float y;
    memcpy(&y, &bits, sizeof y);
    for (int step = 0; step < 3; step++)
        y *= 1.5f - 0.5f * (x * y * y);
    return y;
}
#define INVERSE_SQRT inverse_sqrt
#else
/* These let the compiler take the processor's estimate. No sum is reordered. */
#if defined(__clang__) && defined(__x86_64__)
#pragma float_control(precise, off)
#pragma clang fp reassociate(off)
#elif __GNUC__ >= 12 && defined(__x86_64__)
#pragma GCC optimize("unsafe-math-optimizations", "finite-math-only", "no-associative-math")
#endif
#define INVERSE_SQRT(x) (1 / sqrtf(x))
#endif

typedef float real;
#define SQRT sqrtf
#include "ralm.h"

VARIANTS(ralm_single, sweep, Sweep);
