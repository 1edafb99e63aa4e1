/* Halving and doubling a plane: the compiled twins of those in filters/pyramid.py. */
#include "filters.h"

INLINE const float *row(const Resizing *s, ptrdiff_t y)
{
    y = y < 0 ? 0 : y < s->height ? y : s->height - 1;
    return s->source + y * s->stride;
}

/* Both routines mix two rows into `line`, whose ends repeat, and then mix along it. */
INLINE const float *mixed(const Resizing *s, ptrdiff_t near, ptrdiff_t far, bool thrice_near)
{
    const float *restrict a = row(s, near), *restrict b = row(s, far);
    float *restrict line = s->line + 1;
    VECTORISED for (ptrdiff_t x = 0; x < s->width; x++)
        line[x] = (thrice_near ? a[x] + a[x] + a[x] : a[x]) + b[x];
    line[-1] = line[0], line[s->width] = line[s->width - 1];
    return line;
}

INLINE void halve(const Resizing *task)
{
    const Resizing s = *task;
    for (ptrdiff_t y = 0; y < s.rows; y++) {
        const float *line = mixed(&s, 2 * y - s.top, 2 * y - s.top + 1, false) - s.left;
        float *out = s.target + y * s.columns;
        VECTORISED for (ptrdiff_t x = 0; x < s.columns; x++)
            out[x] = (line[2 * x] + line[2 * x + 1]) * 0.25f;
    }
}

INLINE void double_(const Resizing *task)
{
    const Resizing s = *task;
    float *wide = s.line + s.width + 2;
    for (ptrdiff_t y = 0; y < s.rows; y++) {
        const ptrdiff_t at = s.top + y;
        const float *line = mixed(&s, at / 2, at / 2 + at % 2 * 2 - 1, true);
        float *out = s.target + y * s.columns;
        VECTORISED for (ptrdiff_t x = 0; x < s.width; x++) {
            const float thrice = line[x] + line[x] + line[x];
            wide[2 * x] = thrice + line[x - 1];
            wide[2 * x + 1] = thrice + line[x + 1];
        }
        VECTORISED for (ptrdiff_t x = 0; x < s.columns; x++)
            out[x] = wide[s.left + x] * 0.0625f;
    }
}

VARIANTS(halving, halve, Resizing);
VARIANTS(doubling, double_, Resizing);
