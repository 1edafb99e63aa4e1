/* Convolutions with short kernels: the compiled twins of those in filters/convolution.py.
 *
 * Each row of the result is summed tap by tap, in lines that stay in the first-level cache.
 */
#include <string.h>

#include "filters.h"

#define ALONG VECTORISED for (ptrdiff_t x = 0; x < s->width; x++)

INLINE ptrdiff_t mirrored(ptrdiff_t at, ptrdiff_t length)
{
    while (at < 0 || at >= length)
        at = at < 0 ? -1 - at : 2 * length - 1 - at;
    return at;
}

INLINE const float *row(const Convolution *s, ptrdiff_t y)
{
    return s->source + mirrored(y, s->height) * s->stride;
}

INLINE void mirror_ends(const Convolution *s, float *line, ptrdiff_t radius)
{
    for (ptrdiff_t i = 1; i <= radius; i++) {
        line[-i] = line[mirrored(-i, s->width)];
        line[s->width - 1 + i] = line[mirrored(s->width - 1 + i, s->width)];
    }
}

/* Two taps at once, which halves the stores. */
INLINE void add_two(const Convolution *s, float *sums, float tap, const float *values,
                    float other_tap, const float *others)
{
    ALONG {
        const float sum = sums[x] + tap * values[x];
        sums[x] = sum + other_tap * others[x];
    }
}

INLINE void convolve_separably(const Convolution *task)
{
    const Convolution copy = *task, *s = &copy;
    const ptrdiff_t radius = s->count / 2;
    const float *taps = s->taps + radius, middle = *taps;
    float *line = s->line + radius;
    for (ptrdiff_t y = 0; y < s->height; y++) {
        const float *own = row(s, y);
        float *out = s->target + y * s->width;
        ALONG line[x] = middle * own[x];
        for (ptrdiff_t i = 1; i <= radius; i++)
            add_two(s, line, taps[-i], row(s, y - i), taps[i], row(s, y + i));
        mirror_ends(s, line, radius);
        ALONG out[x] = middle * line[x];
        for (ptrdiff_t i = 1; i <= radius; i++)
            add_two(s, out, taps[-i], line - i, taps[i], line + i);
    }
}

/* The two rows that share their taps are added first. */
INLINE void convolve_evenly(const Convolution *task)
{
    const Convolution copy = *task, *s = &copy;
    const ptrdiff_t radius = s->count - 1;
    float *line = s->line + radius;
    for (ptrdiff_t y = 0; y < s->height; y++) {
        float *out = memset(s->target + y * s->width, 0, s->width * sizeof(float));
        for (ptrdiff_t i = 0; i <= radius; i++) {
            const float *above = row(s, y - i), *below = row(s, y + i);
            const float *taps = s->taps + i * s->count, middle = *taps, share = i ? 1 : 0.5f;
            ALONG {
                line[x] = (above[x] + below[x]) * share;
                out[x] += middle * line[x];
            }
            mirror_ends(s, line, radius);
            for (ptrdiff_t j = 1; j <= radius; j++)
                add_two(s, out, taps[j], line - j, taps[j], line + j);
        }
    }
}

VARIANTS(separable_convolution, convolve_separably, Convolution);
VARIANTS(even_convolution, convolve_evenly, Convolution);
