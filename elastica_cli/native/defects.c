/* The search for spikes: the compiled twins of the functions in defects/ridges.py. */
#include <math.h>
#include <string.h>

#include "defects.h"

INLINE float lower(float a, float b) { return a < b ? a : b; }
INLINE float higher(float a, float b) { return a > b ? a : b; }

INLINE ptrdiff_t mirrored(ptrdiff_t at, ptrdiff_t length)
{
    return at < 0 ? -at : at < length ? at : 2 * (length - 1) - at;
}

/* Add the roots of the steps between two runs of pixels, where both are visible. */
INLINE void add_roots(const Summing *s, ptrdiff_t from, ptrdiff_t to, ptrdiff_t count, float *roots)
{
    const float *a = s->cells.values + from, *b = s->cells.values + to;
    if (!s->visible) {
        VECTORISED for (ptrdiff_t x = 0; x < count; x++)
            roots[x] += sqrtf(fabsf(b[x] - a[x]));
        return;
    }
    const unsigned char *a_seen = s->visible + from, *b_seen = s->visible + to;
    VECTORISED for (ptrdiff_t x = 0; x < count; x++) {
        const float root = sqrtf(fabsf(b[x] - a[x]));
        roots[x] += a_seen[x] & b_seen[x] ? root : 0.0f;
    }
}

INLINE void add_values(const Summing *s, ptrdiff_t start, float *counts, float *sums)
{
    const float *row = s->cells.values + start;
    if (!s->visible) {
        VECTORISED for (ptrdiff_t x = 0; x < s->cells.width; x++)
            counts[x] += 1, sums[x] += row[x];
        return;
    }
    const unsigned char *seen = s->visible + start;
    VECTORISED for (ptrdiff_t x = 0; x < s->cells.width; x++) {
        const float value = row[x];
        counts[x] += seen[x] ? 1.0f : 0.0f, sums[x] += seen[x] ? value : 0.0f;
    }
}

/* Sum down the columns of each band of cells, and then across each cell. */
INLINE void sum_cells(const Summing *task)
{
    const Summing s = *task;
    const Cells c = s.cells;
    const ptrdiff_t stride = c.stride, bands = c.planes * c.rows, last = c.width - 1;
    float *counts = c.work + c.left, *across = counts + 2 * stride, *down = counts + 3 * stride;
    for (ptrdiff_t band = 0; band < bands; band++) {
        const ptrdiff_t plane = band / c.rows, top = band % c.rows * CELL - c.top;
        memset(c.work, 0, SUMS * stride * sizeof(float));
        for (ptrdiff_t y = top < 0 ? 0 : top; y < top + CELL && y < c.height; y++) {
            const ptrdiff_t start = (plane * c.height + y) * c.width;
            add_values(&s, start, counts, counts + stride);
            add_roots(&s, start, start + 1, last, across);
            add_roots(&s, start + last, start + last - 1, 1, across + last);
            add_roots(&s, start, start + (y + 1 < c.height ? c.width : -c.width), c.width, down);
        }
        for (int kind = 0; kind < SUMS; kind++) {
            float *sums = s.sums + (kind * bands + band) * c.columns;
            VECTORISED for (ptrdiff_t cell = 0; cell < c.columns; cell++) {
                const float *v = c.work + kind * stride + cell * CELL;
                sums[cell] = v[0] + v[1] + v[2] + v[3] + v[4] + v[5] + v[6] + v[7];
            }
        }
    }
}

/* Copy a row of a plane into one of five lines of work, and mirror two values beyond each end. */
INLINE const float *extended(const Cells *c, const float *plane, ptrdiff_t y)
{
    const float *row = plane + mirrored(y, c->height) * c->width;
    float *line = c->work + (y + 2) % 5 * c->stride + LANES;
    memcpy(line, row, c->width * sizeof(float));
    line[-2] = row[2], line[-1] = row[1];
    line[c->width] = row[c->width - 2], line[c->width + 1] = row[c->width - 3];
    return line;
}

/* Pair two sorted fours in opposite order. The higher of each pair are the four highest of the
 * eight (Batcher), so their lowest is the fifth lowest of all; and likewise the other way round. */
#define ORDER(a, b) { const float low = lower(a, b); b = higher(a, b), a = low; }
#define ORDER_FOUR(a, b, c, d) ORDER(a, b) ORDER(c, d) ORDER(a, c) ORDER(b, d) ORDER(b, c)
#define FIFTH(first, second, a, b, c, d, e, f, g, h) \
    first(first(second(a, h), second(b, g)), first(second(c, f), second(d, e)))

/* `rows` are the five around a row. No pointer is `restrict`: clang would carry loads from one pass
 * to the next, and then fail to vectorise the loop. */
INLINE void measure_row(const float *const rows[5], const float *least, ptrdiff_t count,
                        float *margins)
{
    const float *top = rows[0], *up = rows[1], *line = rows[2], *down = rows[3], *bottom = rows[4];
    VECTORISED for (ptrdiff_t x = 0; x < count; x++) {
        float a = up[x - 1], b = up[x], c = up[x + 1], d = line[x - 1];
        float e = line[x + 1], f = down[x - 1], g = down[x], h = down[x + 1];
        const float left = line[x - 2], right = line[x + 2];
        float floor = lower(higher(lower(left, d), lower(e, right)),
                            higher(lower(top[x], b), lower(g, bottom[x])));
        float roof = higher(lower(higher(left, d), higher(e, right)),
                            lower(higher(top[x], b), higher(g, bottom[x])));
        ORDER_FOUR(a, b, c, d) ORDER_FOUR(e, f, g, h)
        floor = higher(floor, FIFTH(lower, higher, a, b, c, d, e, f, g, h));
        roof = lower(roof, FIFTH(higher, lower, a, b, c, d, e, f, g, h));
        margins[x] = higher(line[x] - least[x] - floor, roof - (line[x] + least[x]));
    }
}

INLINE void mark_ridges(const Ridges *task)
{
    const Cells c = task->cells;
    float *least = c.work + 5 * c.stride, *margins = least + c.stride;
    for (ptrdiff_t plane = 0; plane < c.planes; plane++) {
        const float *values = c.values + plane * c.height * c.width, *rows[5];
        for (int i = 1; i < 5; i++)
            rows[i] = extended(&c, values, i - 3);
        for (ptrdiff_t y = 0; y < c.height; y++) {
            if (y == 0 || (y + c.top) % CELL == 0) {
                const float *band = task->least + (plane * c.rows + (y + c.top) / CELL) * c.columns;
                for (ptrdiff_t cell = 0; cell < c.columns; cell++)
                    for (int x = 0; x < CELL; x++)
                        least[cell * CELL + x] = band[cell];
            }
            for (int i = 0; i < 4; i++)
                rows[i] = rows[i + 1];
            rows[4] = extended(&c, values, y + 2);
            measure_row(rows, least + c.left, padded(c.width), margins);
            unsigned char *chosen = task->chosen + (plane * c.height + y) * c.width;
            VECTORISED for (ptrdiff_t x = 0; x < c.width; x++)
                chosen[x] = margins[x] > 0;
        }
    }
}

VARIANTS(cell_summing, sum_cells, Summing);
VARIANTS(ridge_search, mark_ridges, Ridges);
