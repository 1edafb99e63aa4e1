/* RALM in two or three dimensions: the compiled twin of ralm.py. The including file sets the
 * precision, as the type `real` and its functions.
 *
 * The state is [slot][row][field][x], so that all fields of a row lie together. The first slot
 * stays zero and stands for whatever is outside the image; so does the padding after each row.
 * Differences that reach a pixel whose VISIBLE is 0 vanish, which gives border and mask alike.
 *
 * Multipliers are stored divided by their penalties (mu = lambda / r). In place of p and h, the
 * state holds what the next iteration needs of them:
 *
 *     Q = p - grad u + mu2      W = h - div n + mu3      THRESHOLD = (a + b h^2) / r2
 *
 * An iteration on one slice needs the previous iteration only as far as the next slice. So one
 * sweep down the image runs many iterations, each a slice behind the last, while the data is in
 * the cache. If that sweep is the whole solve, the slots form a ring of the slices in flight.
 *
 * Each square root ends a loop. A longer chain of dependent operations would stall the processor.
 */
#include <float.h>
#include <math.h>
#include <string.h>

#include "kernel.h"

/* What one loop hands to the next, in the second slot. SHIFTED has a component for each axis. */
enum { CHANGE, LENGTH, KEPT, SMOOTHED, SHIFTED };

/* A row, and its neighbours along each axis. Along the last axis that is a shift by one pixel. */
typedef struct {
    real *here, *work;
    const real *behind[3], *ahead[3];
    ptrdiff_t stride, width;
    real scale[3];
} Row;

#define SCALAR(row, field) (row)[(field) * r.stride + x]
#define VECTOR(row, field, axis) SCALAR(row, SCALAR_FIELDS + (axis) * VECTOR_FIELDS + (field))
#define EACH_PIXEL VECTORISED for (ptrdiff_t x = 0; x < r.width; x++)
#define EACH_AXIS UNROLLED for (int i = 0; i < d; i++)

INLINE ptrdiff_t row_size(const Sweep *s, int d)
{
    return (SCALAR_FIELDS + d * VECTOR_FIELDS) * s->stride;
}

INLINE real *address(const Sweep *s, int d, ptrdiff_t z, ptrdiff_t y)
{
    if (z < 0 || z >= s->slices || y < 0 || y >= s->rows)
        return s->state;
    return (real *)s->state + ((SPARE_SLOTS + z % s->slots) * s->rows + y) * row_size(s, d);
}

INLINE Row locate(const Sweep *s, int d, ptrdiff_t z, ptrdiff_t y)
{
    Row r = {.here = address(s, d, z, y), .work = (real *)s->state + s->rows * row_size(s, d),
             .stride = s->stride, .width = padded(s->width)};
    r.behind[0] = address(s, d, z - 1, y);
    r.ahead[0] = address(s, d, z + 1, y);
    r.behind[1] = address(s, d, z, y - 1);
    r.ahead[1] = address(s, d, z, y + 1);
    r.behind[d - 1] = r.here - 1;
    r.ahead[d - 1] = r.here + 1;
    EACH_AXIS r.scale[i] = d == 2 ? 1 : s->k.scale[i];
    return r;
}

INLINE real positive_part(real x) { return x > 0 ? x : 0; }

INLINE real difference(Row r, int field, int axis, ptrdiff_t x)
{
    const real edge = r.scale[axis] * SCALAR(r.here, VISIBLE) * SCALAR(r.ahead[axis], VISIBLE);
    return edge * (SCALAR(r.ahead[axis], field) - SCALAR(r.here, field));
}

INLINE real divergence(Row r, int d, int field, ptrdiff_t x)
{
    real sum = 0;
    EACH_AXIS sum += r.scale[i] * (VECTOR(r.here, field, i) - VECTOR(r.behind[i], field, i));
    return sum;
}

/* u = f and all else 0. */
INLINE void start_row(const Sweep *s, int d, ptrdiff_t z, ptrdiff_t y)
{
    const Row r = locate(s, d, z, y);
    const ptrdiff_t width = s->width, first = (z * s->rows + y) * width;
    const real threshold = s->k.a / s->k.r2, *f = (const real *)s->f + first;
    memset(r.here, 0, row_size(s, d) * sizeof(real));
    VECTORISED for (ptrdiff_t x = 0; x < width; x++) {
        SCALAR(r.here, F) = SCALAR(r.here, U) = f[x];
        SCALAR(r.here, VISIBLE) = 1;
        SCALAR(r.here, THRESHOLD) = threshold;
    }
    if (s->visible)
        for (ptrdiff_t x = 0; x < width; x++)
            SCALAR(r.here, VISIBLE) = s->visible[first + x];
}

/* With p = 0, Q starts as -grad f. */
INLINE void start_flux(Row r, int d)
{
    EACH_PIXEL EACH_AXIS VECTOR(r.here, Q, i) = -difference(r, U, i, x);
}

/* The u line. */
INLINE void update_image(Row r, const Parameters *k, int d)
{
    const double step = k->delta1 / (1 + k->delta1 * k->lambda);
    const real pull = step * k->lambda, push = step * k->r2;
    EACH_PIXEL {
        const real u = SCALAR(r.here, U);
        const real change = pull * (SCALAR(r.here, F) - u) - push * divergence(r, d, Q, x);
        SCALAR(r.work, CHANGE) = change;
        SCALAR(r.here, U) = u + change;
    }
}

/* The p line: p = KEPT * SHIFTED, with LENGTH = |p| and SMOOTHED = m(p). */
INLINE void shrink_isotropic(Row r, const Parameters *k, int d)
{
    const real epsilon = k->epsilon;
    EACH_PIXEL {
        real squares = FLT_MIN;
        EACH_AXIS {
            const real shifted = difference(r, U, i, x) - VECTOR(r.here, MU2, i);
            SCALAR(r.work, SHIFTED + i) = shifted;
            squares += shifted * shifted;
        }
        SCALAR(r.work, LENGTH) = SQRT(squares);
    }
    EACH_PIXEL {
        const real before = SCALAR(r.work, LENGTH);
        const real length = positive_part(before - SCALAR(r.here, THRESHOLD));
        SCALAR(r.work, LENGTH) = length;
        SCALAR(r.work, KEPT) = length / before;
        SCALAR(r.work, SMOOTHED) = SQRT(length * length + epsilon);
    }
}

INLINE real soft_threshold(real x, real threshold)
{
    return positive_part(x - threshold) - positive_part(-x - threshold);
}

/* The same, with p = soft_threshold(SHIFTED). */
INLINE void shrink_componentwise(Row r, const Parameters *k, int d)
{
    const real epsilon = k->epsilon;
    EACH_PIXEL {
        real squares = 0;
        EACH_AXIS {
            const real shifted = difference(r, U, i, x) - VECTOR(r.here, MU2, i);
            const real p = soft_threshold(shifted, SCALAR(r.here, THRESHOLD));
            SCALAR(r.work, SHIFTED + i) = shifted;
            squares += p * p;
        }
        SCALAR(r.work, LENGTH) = SQRT(squares);
        SCALAR(r.work, SMOOTHED) = SQRT(squares + epsilon);
    }
}

/* The n, lambda1 and lambda2 lines. */
INLINE void update_vectors(Row r, const Parameters *k, int d, bool isotropic)
{
    const double step = k->delta2 / (1 + k->delta2 * (k->gamma + k->r1));
    const real pull = step * k->r1, push = step * k->r3;
    EACH_PIXEL {
        const real inverse_m = 1 / SCALAR(r.work, SMOOTHED), kept = SCALAR(r.work, KEPT);
        real bending[3];
        EACH_AXIS bending[i] = difference(r, W, i, x);
        EACH_AXIS {
            const real shifted = SCALAR(r.work, SHIFTED + i);
            const real p = isotropic ? kept * shifted
                                     : soft_threshold(shifted, SCALAR(r.here, THRESHOLD));
            const real mu2 = p - shifted;
            VECTOR(r.here, Q, i) = 2 * mu2 - VECTOR(r.here, MU2, i);
            VECTOR(r.here, MU2, i) = mu2;

            const real target = p * inverse_m - VECTOR(r.here, MU1, i), old = VECTOR(r.here, N, i);
            const real n = old - push * bending[i] + pull * (target - old);
            VECTOR(r.here, N, i) = n;
            VECTOR(r.here, MU1, i) = n - target;
        }
    }
}

/* The h and lambda3 lines. */
INLINE void update_curvature(Row r, const Parameters *k, int d)
{
    const real stiffness = 2 * k->b / k->r3, straight = k->a / k->r2, bent = k->b / k->r2;
    EACH_PIXEL {
        const real target = divergence(r, d, N, x) - SCALAR(r.here, MU3);
        const real h = target / (stiffness * SCALAR(r.work, LENGTH) + 1), mu3 = h - target;
        SCALAR(r.here, W) = 2 * mu3 - SCALAR(r.here, MU3);
        SCALAR(r.here, MU3) = mu3;
        SCALAR(r.here, THRESHOLD) = straight + bent * h * h;
    }
}

/* Add this row to |u - old u|^2 and |old u|^2, lane by lane so that no sum is reordered. */
INLINE void measure_change(Row r, double norms[2])
{
    real changes[LANES] = {0}, sizes[LANES] = {0};
    for (ptrdiff_t first = 0; first < r.width; first += LANES)
        VECTORISED for (int lane = 0; lane < LANES; lane++) {
            const ptrdiff_t x = first + lane;
            const real change = SCALAR(r.work, CHANGE), old = SCALAR(r.here, U) - change;
            changes[lane] += change * change;
            sizes[lane] += old * old;
        }
    double change = 0, size = 0;
    for (int lane = 0; lane < LANES; lane++)
        change += changes[lane], size += sizes[lane];
    norms[0] += change, norms[1] += size;
}

/* One iteration's work at one position of the sweep: u on slice z, then all else on slice z - 1. */
INLINE void advance(const Sweep *s, int d, ptrdiff_t z, int iteration)
{
    const ptrdiff_t report = iteration - (s->iterations - s->reports);
    for (ptrdiff_t y = 0; z < s->slices && y < s->rows; y++) {
        const Row r = locate(s, d, z, y);
        update_image(r, &s->k, d);
        if (report >= 0) {
            measure_change(r, s->norms + 2 * report);
            memcpy((real *)s->images + ((report * s->slices + z) * s->rows + y) * s->width,
                   r.here + U * r.stride, s->width * sizeof(real));
        }
    }
    for (ptrdiff_t y = 0; z > 0 && y < s->rows; y++) {
        const Row r = locate(s, d, z - 1, y);
        if (s->k.isotropic) {
            shrink_isotropic(r, &s->k, d);
            update_vectors(r, &s->k, d, true);
        } else {
            shrink_componentwise(r, &s->k, d);
            update_vectors(r, &s->k, d, false);
        }
        update_curvature(r, &s->k, d);
    }
}

INLINE void sweep_in(const Sweep *s, int d)
{
    memset(s->state, 0, row_size(s, d) * sizeof(real));
    memset(s->norms, 0, 2 * s->reports * sizeof(double));
    for (ptrdiff_t front = -1; front < s->slices + s->iterations; front++) {
        for (ptrdiff_t y = 0; s->fresh && front + 1 < s->slices && y < s->rows; y++)
            start_row(s, d, front + 1, y);
        for (ptrdiff_t y = 0; s->fresh && front >= 0 && front < s->slices && y < s->rows; y++)
            start_flux(locate(s, d, front, y), d);
        for (int lag = 0; lag < s->iterations && lag <= front; lag++)
            if (front - lag <= s->slices)
                advance(s, d, front - lag, lag);
    }
}

INLINE void sweep(const Sweep *task)
{
    const Sweep s = *task; /* A copy that no store can alias, so its constants are worked out once. */
    if (s.dimensions == 2)
        sweep_in(&s, 2);
    else
        sweep_in(&s, 3);
}
