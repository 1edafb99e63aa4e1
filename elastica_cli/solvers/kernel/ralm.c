/* RALM in two or three dimensions: the compiled twin of ralm.py.
 *
 * The state is [slot][row][field][x], so that all fields of a row lie together. Slot 0 stays zero
 * and stands for whatever is outside the image; so does the padding after each row. Differences
 * that reach a pixel whose VISIBLE is 0 vanish, which gives the border and the mask alike.
 *
 * Multipliers are stored divided by their penalties (mu = lambda / r). In place of p and h, the
 * state holds what the next iteration needs of them:
 *
 *     Q = p - grad u + mu2      W = h - div n + mu3      THRESHOLD = (a + b h^2) / r2
 *
 * An iteration on one slice needs the previous iteration only as far as the next slice. So one
 * sweep down the image runs many iterations, each a slice behind the last, while the data is in
 * the cache. If that sweep is the whole solve, the slots form a ring of the slices in flight.
 */
#include <float.h>
#include <math.h>
#include <string.h>

#include "kernel.h"

/* A row, and its neighbours along each axis. Along the last axis that is a shift by one pixel. */
typedef struct {
    float *here;
    const float *behind[3], *ahead[3];
    ptrdiff_t stride, width;
} Row;

#define SCALAR(row, field) (row)[(field) * r.stride + x]
#define VECTOR(row, field, axis) SCALAR(row, SCALAR_FIELDS + (axis) * VECTOR_FIELDS + (field))
#define EACH_PIXEL VECTORISED for (ptrdiff_t x = 0; x < r.width; x++)
#define EACH_AXIS UNROLLED for (int i = 0; i < d; i++)

INLINE ptrdiff_t row_size(const Sweep *s, int d)
{
    return (SCALAR_FIELDS + d * VECTOR_FIELDS) * s->stride;
}

INLINE float *address(const Sweep *s, int d, ptrdiff_t z, ptrdiff_t y)
{
    if (z < 0 || z >= s->slices || y < 0 || y >= s->rows)
        return s->state;
    return s->state + ((1 + z % s->slots) * s->rows + y) * row_size(s, d);
}

INLINE Row locate(const Sweep *s, int d, ptrdiff_t z, ptrdiff_t y)
{
    Row r = {.here = address(s, d, z, y), .stride = s->stride, .width = padded(s->width)};
    r.behind[0] = address(s, d, z - 1, y);
    r.ahead[0] = address(s, d, z + 1, y);
    r.behind[1] = address(s, d, z, y - 1);
    r.ahead[1] = address(s, d, z, y + 1);
    r.behind[d - 1] = r.here - 1;
    r.ahead[d - 1] = r.here + 1;
    return r;
}

INLINE float difference(Row r, Parameters k, int field, int axis, ptrdiff_t x)
{
    const float edge = k.scale[axis] * SCALAR(r.here, VISIBLE) * SCALAR(r.ahead[axis], VISIBLE);
    return edge * (SCALAR(r.ahead[axis], field) - SCALAR(r.here, field));
}

INLINE float divergence(Row r, Parameters k, int d, int field, ptrdiff_t x)
{
    float sum = 0;
    EACH_AXIS sum += k.scale[i] * (VECTOR(r.here, field, i) - VECTOR(r.behind[i], field, i));
    return sum;
}

INLINE void start_row(const Sweep *s, int d, ptrdiff_t z, ptrdiff_t y)
{
    const Row r = locate(s, d, z, y);
    const ptrdiff_t first = (z * s->rows + y) * s->width;
    const float threshold = s->k.a / s->k.r2, *f = s->f + first;
    memset(r.here, 0, row_size(s, d) * sizeof(float));
    VECTORISED for (ptrdiff_t x = 0, width = s->width; x < width; x++) {
        SCALAR(r.here, F) = SCALAR(r.here, U) = f[x];
        SCALAR(r.here, VISIBLE) = 1;
        SCALAR(r.here, THRESHOLD) = threshold;
    }
    if (s->visible)
        for (ptrdiff_t x = 0; x < s->width; x++)
            SCALAR(r.here, VISIBLE) = s->visible[first + x];
}

/* With p = 0, Q starts as -grad f. */
INLINE void start_flux(Row r, Parameters k, int d)
{
    EACH_PIXEL EACH_AXIS VECTOR(r.here, Q, i) = -difference(r, k, U, i, x);
}

/* The u line. `change` receives what it added to u. */
INLINE void update_image(Row r, Parameters k, int d, float *change)
{
    const float step = k.delta1 / (1 + k.delta1 * k.lambda);
    const float pull = step * k.lambda, push = step * k.r2;
    EACH_PIXEL {
        const float u = SCALAR(r.here, U);
        change[x] = pull * (SCALAR(r.here, F) - u) - push * divergence(r, k, d, Q, x);
        SCALAR(r.here, U) = u + change[x];
    }
}

INLINE void measure_change(Sweep *s, Row r, const float *change)
{
    float changes[LANES] = {0}, sizes[LANES] = {0};
    for (ptrdiff_t first = 0; first < r.width; first += LANES)
        VECTORISED for (int lane = 0; lane < LANES; lane++) {
            const ptrdiff_t x = first + lane;
            const float old = SCALAR(r.here, U) - change[x];
            changes[lane] += change[x] * change[x];
            sizes[lane] += old * old;
        }
    for (int lane = 0; lane < LANES; lane++) {
        s->change += changes[lane];
        s->size += sizes[lane];
    }
}

/* The p, n, lambda1 and lambda2 lines. `length` receives |p|. */
INLINE void update_vectors(Row r, Parameters k, int d, bool isotropic, float *length)
{
    const float step = k.delta2 / (1 + k.delta2 * (k.gamma + k.r1));
    const float pull = step * k.r1, push = step * k.r3;
    EACH_PIXEL {
        const float threshold = SCALAR(r.here, THRESHOLD);
        float bending[3], shifted[3], p[3], squares = 0, norm, inverse_m;
        EACH_AXIS {
            shifted[i] = difference(r, k, U, i, x) - VECTOR(r.here, MU2, i);
            bending[i] = difference(r, k, W, i, x);
        }
        if (isotropic) {
            EACH_AXIS squares += shifted[i] * shifted[i];
            const float before = sqrtf(larger(squares, FLT_MIN));
            norm = larger(before - threshold, 0);
            const float m = sqrtf(norm * norm + k.epsilon), inverse_both = 1 / (before * m);
            EACH_AXIS p[i] = shifted[i] * (norm * m * inverse_both);
            inverse_m = before * inverse_both;
        } else {
            EACH_AXIS p[i] = copysignf(larger(fabsf(shifted[i]) - threshold, 0), shifted[i]);
            EACH_AXIS squares += p[i] * p[i];
            norm = sqrtf(squares);
            inverse_m = 1 / sqrtf(squares + k.epsilon);
        }
        length[x] = norm;
        EACH_AXIS {
            const float mu2 = p[i] - shifted[i];
            VECTOR(r.here, Q, i) = 2 * mu2 - VECTOR(r.here, MU2, i);
            VECTOR(r.here, MU2, i) = mu2;

            const float target = p[i] * inverse_m - VECTOR(r.here, MU1, i);
            const float old = VECTOR(r.here, N, i);
            const float n = old + pull * (target - old) - push * bending[i];
            VECTOR(r.here, N, i) = n;
            VECTOR(r.here, MU1, i) = n - target;
        }
    }
}

/* The h and lambda3 lines. */
INLINE void update_curvature(Row r, Parameters k, int d, const float *length)
{
    const float stiffness = 2 * k.b / k.r3, straight = k.a / k.r2, bent = k.b / k.r2;
    EACH_PIXEL {
        const float target = divergence(r, k, d, N, x) - SCALAR(r.here, MU3);
        const float h = target / (stiffness * length[x] + 1), mu3 = h - target;
        SCALAR(r.here, W) = 2 * mu3 - SCALAR(r.here, MU3);
        SCALAR(r.here, MU3) = mu3;
        SCALAR(r.here, THRESHOLD) = straight + bent * h * h;
    }
}

/* One iteration's work at one position of the sweep: u on slice z, then all else on slice z - 1. */
INLINE void advance(Sweep *s, int d, ptrdiff_t z, bool last)
{
    const Parameters k = s->k;
    /* Nothing reads F from the outside slot, so that row is free to work in. */
    float *spare = s->state + F * s->stride;
    for (ptrdiff_t y = 0; z < s->slices && y < s->rows; y++) {
        const Row r = locate(s, d, z, y);
        update_image(r, k, d, spare);
        if (last)
            measure_change(s, r, spare);
        if (last && s->out)
            memcpy(s->out + (z * s->rows + y) * s->width, r.here + U * s->stride,
                   s->width * sizeof(float));
    }
    for (ptrdiff_t y = 0; z > 0 && y < s->rows; y++) {
        const Row r = locate(s, d, z - 1, y);
        if (k.isotropic)
            update_vectors(r, k, d, true, spare);
        else
            update_vectors(r, k, d, false, spare);
        update_curvature(r, k, d, spare);
    }
}

INLINE void sweep_in(Sweep *s, int d)
{
    memset(s->state, 0, row_size(s, d) * sizeof(float));
    s->change = s->size = 0;
    for (ptrdiff_t front = -1; front < s->slices + s->iterations; front++) {
        for (ptrdiff_t y = 0; s->fresh && front + 1 < s->slices && y < s->rows; y++)
            start_row(s, d, front + 1, y);
        for (ptrdiff_t y = 0; s->fresh && front >= 0 && front < s->slices && y < s->rows; y++)
            start_flux(locate(s, d, front, y), s->k, d);
        for (int lag = 0; lag < s->iterations && lag <= front; lag++)
            if (front - lag <= s->slices)
                advance(s, d, front - lag, lag == s->iterations - 1);
    }
}

INLINE void sweep(Sweep *s)
{
    if (s->dimensions == 2)
        sweep_in(s, 2);
    else
        sweep_in(s, 3);
}

VARIANTS(ralm_sweep, sweep, Sweep);
