/* Shrinkage in every 8 x 8 DCT block of an image: the compiled twin of filters/dct.py.
 *
 * The blocks along one row share their vertical transforms, so these are done once a column. The
 * horizontal ones then run on many blocks at a time, one in each lane.
 */
#include <string.h>

#include "filters.h"

#define TINY 1e-30f
#define C1 0.49039264f /* cos(k pi / 16) / 2 */
#define C2 0.46193977f
#define C3 0.41573481f
#define C4 0.35355339f
#define C5 0.27778512f
#define C6 0.19134172f
#define C7 0.09754516f
/* The left half of the DCT matrix. Even rows are symmetric and odd ones antisymmetric. */
static const float HALF[SIDE][SIDE / 2] = {
    {C4, C4, C4, C4},   {C1, C3, C5, C7},  {C2, C6, -C6, -C2}, {C3, -C7, -C1, -C5},
    {C4, -C4, -C4, C4}, {C5, -C1, C7, C3}, {C6, -C2, C2, -C6}, {C7, -C5, C3, -C1},
};

/* Rows of the workspace. Each has a margin of zeros on its left. */
enum { NOISY, GUIDE = NOISY + SIDE, PIXELS = GUIDE + SIDE, WEIGHT = PIXELS + SIDE };
enum { FACTOR = WEIGHT + 1, SHRUNK };
_Static_assert(SHRUNK + SIDE * SIDE == SHRINKAGE_ROWS, "the workspace has other rows");

#define WORK(row) (s->work + (row) * s->stride + LANES)
#define FOUR_TIMES(i, ...) \
    WITH(i, 0, __VA_ARGS__) WITH(i, 1, __VA_ARGS__) WITH(i, 2, __VA_ARGS__) WITH(i, 3, __VA_ARGS__)
#define EIGHT_TIMES(i, ...) FOUR_TIMES(i, __VA_ARGS__) \
    WITH(i, 4, __VA_ARGS__) WITH(i, 5, __VA_ARGS__) WITH(i, 6, __VA_ARGS__) WITH(i, 7, __VA_ARGS__)
#define ALONG(count) VECTORISED for (ptrdiff_t x = 0; x < (count); x++)

INLINE void transform(const float *in, ptrdiff_t step, float out[SIDE])
{
    EIGHT_TIMES(k, {
        const float sign = k % 2 ? -1 : 1;
        out[k] = 0;
        FOUR_TIMES(i, out[k] += HALF[k][i] * (in[i * step] + sign * in[(SIDE - 1 - i) * step]));
    });
}

INLINE void transform_back(const float *in, ptrdiff_t step, float out[SIDE])
{
    FOUR_TIMES(i, {
        float parts[2] = {0, 0};
        EIGHT_TIMES(k, parts[k % 2] += HALF[k][i] * in[k * step]);
        out[i] = parts[0] + parts[1];
        out[SIDE - 1 - i] = parts[0] - parts[1];
    });
}

/* Vertical transforms of a strip. Copying it first lets every column take the same vector path,
 * so that a pixel's rounding does not depend on where its tile ends. */
INLINE void transform_columns(const Shrinkage *s, const float *strip, int into)
{
    EIGHT_TIMES(i, memcpy(WORK(into + i), strip + i * s->width, s->width * sizeof(float)));
    ALONG(padded(s->width)) {
        float c[SIDE];
        transform(WORK(into) + x, s->stride, c);
        EIGHT_TIMES(k, WORK(into + k)[x] = c[k]);
    }
}

/* Shrink the coefficients of one vertical frequency, and add up the noise that they let through. */
INLINE void shrink(const Shrinkage *s, int ky, bool guided)
{
    float level[SIDE];
    EIGHT_TIMES(k, level[k] = s->levels[ky * SIDE + k]);
    ALONG(padded(s->width)) {
        float c[SIDE], guide[SIDE], passed = WORK(WEIGHT)[x];
        const float factor = WORK(FACTOR)[x];
        transform(WORK(NOISY + ky) + x, 1, c);
        transform(WORK(guided ? GUIDE + ky : NOISY + ky) + x, 1, guide);
        EIGHT_TIMES(k, {
            const float power = guide[k] * guide[k], noise = level[k] * factor;
            const float gain = guided ? power * power / (power * power + (noise * noise + TINY))
                                      : power > noise + TINY ? 1.f : 0.f;
            WORK(SHRUNK + ky * SIDE + k)[x] = gain * c[k];
            passed += gain * gain;
        });
        WORK(WEIGHT)[x] = passed;
    }
}

/* Transform one vertical frequency back along the row, and sum over the blocks at each pixel. */
INLINE void gather(const Shrinkage *s, int ky)
{
    ALONG(padded(s->width)) {
        float pixels[SIDE];
        transform_back(WORK(SHRUNK + ky * SIDE) + x, s->stride, pixels);
        EIGHT_TIMES(i, WORK(PIXELS + i)[x] = pixels[i] * WORK(WEIGHT)[x]);
    }
    ALONG(padded(s->width)) {
        float sum = 0;
        EIGHT_TIMES(i, sum += WORK(PIXELS + i)[x - i]);
        WORK(NOISY + ky)[x] = sum;
    }
}

INLINE void shrink_strip(const Shrinkage *s, ptrdiff_t y)
{
    const ptrdiff_t first = y * s->width, blocks = s->width - SIDE + 1;
    transform_columns(s, s->noisy + first, NOISY);
    if (s->guide)
        transform_columns(s, s->guide + first, GUIDE);
    ALONG(padded(s->width)) WORK(WEIGHT)[x] = 1;
    if (s->factors)
        memcpy(WORK(FACTOR), s->factors + y * blocks, blocks * sizeof(float));
    for (int ky = 0; ky < SIDE; ky++)
        if (s->guide)
            shrink(s, ky, true);
        else
            shrink(s, ky, false);
    ALONG(padded(s->width)) {
        const float passed = WORK(WEIGHT)[x];
        WORK(WEIGHT)[x] = (WORK(FACTOR)[x] > 0) / (s->guide ? passed * passed : passed);
    }
    for (int ky = 0; ky < SIDE; ky++)
        gather(s, ky);
    ALONG(padded(s->width)) {
        float pixels[SIDE], weight = 0;
        transform_back(WORK(NOISY) + x, s->stride, pixels);
        EIGHT_TIMES(i, WORK(PIXELS + i)[x] = pixels[i]);
        EIGHT_TIMES(i, weight += WORK(WEIGHT)[x - i]);
        WORK(NOISY)[x] = weight;
    }
    for (int i = 0; i < SIDE; i++)
        ALONG(s->width) {
            s->sums[first + i * s->width + x] += WORK(PIXELS + i)[x];
            s->weights[first + i * s->width + x] += WORK(NOISY)[x];
        }
}

INLINE void shrink_blocks(const Shrinkage *task)
{
    const Shrinkage s = *task;
    memset(s.work, 0, SHRINKAGE_ROWS * s.stride * sizeof(float));
    for (ptrdiff_t x = 0; x + SIDE <= s.width; x++)
        s.work[FACTOR * s.stride + LANES + x] = 1;
    for (ptrdiff_t y = 0; y + SIDE <= s.height; y++)
        if ((s.top + y) % s.step == 0 || y == 0 || y + SIDE == s.height)
            shrink_strip(&s, y);
}

VARIANTS(sliding_dct, shrink_blocks, Shrinkage);
