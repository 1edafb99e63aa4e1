/* Convolutions with short kernels: the compiled twins of those in filters/convolution.py.
 *
 * Sums are taken for a chunk of a row at a time, which stays in registers through all the taps.
 * Every pixel takes that same path, so its rounding does not depend on where its tile ends.
 */
#include <string.h>

#include "filters.h"

enum { CHUNK = CONVOLUTION_CHUNK };
#define IN_CHUNK VECTORISED for (int x = 0; x < CHUNK; x++)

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

INLINE void mirror_ends(float *line, ptrdiff_t width, ptrdiff_t radius)
{
    for (ptrdiff_t i = 1; i <= radius; i++) {
        line[-i] = line[mirrored(-i, width)];
        line[width - 1 + i] = line[mirrored(width - 1 + i, width)];
    }
}

/* Where the chunk for a column starts. The last one overlaps, and does not pass the row's end. */
INLINE ptrdiff_t chunk_start(ptrdiff_t column, ptrdiff_t width)
{
    return column + CHUNK <= width ? column : width > CHUNK ? width - CHUNK : 0;
}

/* A chunk of a row. One that is shorter than that is copied into `spare`. */
INLINE const float *load(const float *from, ptrdiff_t width, float spare[CHUNK])
{
    return width >= CHUNK ? from : memcpy(spare, from, width * sizeof(float));
}

INLINE void store(float *to, ptrdiff_t width, const float sums[CHUNK])
{
    if (width >= CHUNK)
        IN_CHUNK to[x] = sums[x];
    else
        IN_CHUNK if (x < width) to[x] = sums[x];
}

INLINE void convolve_separably(const Convolution *task)
{
    const Convolution s = *task;
    const ptrdiff_t radius = s.count / 2;
    float *line = s.lines + radius, spare[CHUNK] = {0};
    for (ptrdiff_t y = 0; y < s.height; y++) {
        for (ptrdiff_t column = 0; column < s.width; column += CHUNK) {
            const ptrdiff_t first = chunk_start(column, s.width);
            float sums[CHUNK] = {0};
            for (ptrdiff_t i = 0; i < s.count; i++) {
                const float *values = load(row(&s, y + i - radius) + first, s.width, spare);
                IN_CHUNK sums[x] += s.taps[i] * values[x];
            }
            IN_CHUNK line[first + x] = sums[x];
        }
        mirror_ends(line, s.width, radius);
        for (ptrdiff_t column = 0; column < s.width; column += CHUNK) {
            const ptrdiff_t first = chunk_start(column, s.width);
            float sums[CHUNK] = {0};
            for (ptrdiff_t i = 0; i < s.count; i++)
                IN_CHUNK sums[x] += s.taps[i] * line[first + i - radius + x];
            store(s.target + y * s.width + first, s.width, sums);
        }
    }
}

/* The two rows that share their taps are added first, each pair into a line. */
INLINE void convolve_evenly(const Convolution *task)
{
    const Convolution s = *task;
    const ptrdiff_t radius = s.count - 1;
    for (ptrdiff_t y = 0; y < s.height; y++) {
        for (ptrdiff_t i = 0; i <= radius; i++) {
            const float *above = row(&s, y - i), *below = row(&s, y + i);
            float *line = s.lines + i * s.room + radius;
            VECTORISED for (ptrdiff_t x = 0; x < s.width; x++)
                line[x] = i ? above[x] + below[x] : above[x];
            mirror_ends(line, s.width, radius);
        }
        for (ptrdiff_t column = 0; column < s.width; column += CHUNK) {
            const ptrdiff_t first = chunk_start(column, s.width);
            float sums[CHUNK] = {0};
            for (ptrdiff_t i = 0; i <= radius; i++)
                for (ptrdiff_t j = -radius; j <= radius; j++) {
                    const float tap = s.taps[i * s.count + (j < 0 ? -j : j)];
                    IN_CHUNK sums[x] += tap * s.lines[i * s.room + radius + first + j + x];
                }
            store(s.target + y * s.width + first, s.width, sums);
        }
    }
}

VARIANTS(separable_convolution, convolve_separably, Convolution);
VARIANTS(even_convolution, convolve_evenly, Convolution);
