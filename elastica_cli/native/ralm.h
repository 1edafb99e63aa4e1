/* RALM in two or three dimensions: the compiled twin of ralm.py and energy.py. The including file
 * sets the precision, as the type `real`, its square root and the inverse of that.
 *
 * The state is [slot][row][field][x], so that all fields of a row lie together. The first slot
 * stays zero and stands for whatever is outside the image; so does the padding after each row.
 * Each difference is multiplied by an edge weight, which is 0 across a border or a mask's outline.
 *
 * Multipliers are stored divided by their penalties (mu = lambda / r). A schedule keeps those quotients
 * from one iteration to the next. In place of p and h, the state holds what the next iteration needs:
 *
 *     Q = p - grad u + mu2      W = h - div n + mu3      H_SQUARED = h^2
 *
 * An iteration on one slice needs the previous iteration only as far as the next slice. So one
 * sweep down the image runs many iterations, each a slice behind the last, while the data is in
 * the cache. If that sweep is the whole solve, the slots form a ring of the slices in flight.
 *
 * The loops are cut so that each has one square root or division, with other work to hide it.
 */
#include <float.h>
#include <math.h>
#include <string.h>

#include "solver.h"

/* In a volume, so many positions of the sweep advance together, each a row behind the last. A row
 * then comes from the shared cache once for all of them. */
enum { FRONTS = 4 };

/* The second slot: what one loop hands to the next, and the edge weights of an unmasked image. */
enum { SCRATCH, LENGTH, P, EDGE = P + 3 };

/* One iteration's parameters, in the combinations that its lines take. */
typedef struct {
    real u_pull, u_push, u_flux;  /* delta1 (lambda, r2) / (1 + delta1 lambda), and delta1 r2. */
    real straight, bent;          /* (a, b) / r2. */
    real n_pull, n_push, epsilon; /* delta2 (r1, r3) / (1 + delta2 (gamma + r1)). */
    real stiffness;               /* 2 b / r3. */
    bool moves_p, moves_n;        /* Whether those lines still reach a u that is wanted. */
} Rates;

/* A row, and its neighbours along each axis. Along the last axis that is a shift by one pixel. */
typedef struct {
    real *here, *work, *edge[3];
    const real *behind[3], *ahead[3];
    ptrdiff_t stride, width;
    real scale[3];
} Row;

#define SCALAR(row, field) (row)[(field) * r.stride + x]
#define VECTOR(row, field, axis) SCALAR(row, SCALAR_FIELDS + (axis) * VECTOR_FIELDS + (field))
#define PULL (SCALAR_FIELDS + d * VECTOR_FIELDS)
#define DEVIATION (uneven ? SCALAR(r.here, PULL) : 1) /* No run has both. */
#define EACH_PIXEL IN_PAIRS VECTORISED for (ptrdiff_t x = 0; x < r.width; x++)
#define EACH_AXIS(...) \
    { WITH(i, 0, __VA_ARGS__) WITH(i, 1, __VA_ARGS__) if (d == 3) WITH(i, 2, __VA_ARGS__) }
#define IS_SLICE(z) ((z) >= 0 && (z) < s->slices)

INLINE real *address(const Sweep *s, ptrdiff_t z, ptrdiff_t y)
{
    if (z < 0 || z >= s->slices || y < 0 || y >= s->rows)
        return s->state;
    ptrdiff_t slot = z - s->lap; /* It becomes z % slots, without a division for every row. */
    slot += slot < 0 ? s->slots : slot < s->slots ? 0 : -s->slots;
    return (real *)s->state + ((SPARE_SLOTS + slot) * s->rows + y) * s->row_size;
}

INLINE Row locate(const Sweep *s, int d, ptrdiff_t z, ptrdiff_t y)
{
    Row r = {.here = address(s, z, y), .work = (real *)s->state + s->rows * s->row_size,
             .stride = s->stride, .width = padded(s->width)};
    const int on = d == 3 && s->sideways;
    r.behind[0] = address(s, z - !on, y - on);
    r.ahead[0] = address(s, z + !on, y + on);
    r.behind[1] = address(s, z - on, y - !on);
    r.ahead[1] = address(s, z + on, y + !on);
    r.behind[d - 1] = r.here - 1;
    r.ahead[d - 1] = r.here + 1;
    for (int i = 0; i < d; i++) {
        r.scale[i] = d == 2 ? 1 : s->scale[i];
        r.edge[i] = s->visible               ? r.here + s->row_size - (d - i) * r.stride
                    : r.ahead[i] == s->state ? s->state
                                             : r.work + (EDGE + i) * r.stride;
    }
    return r;
}

/* Where a row begins in an array that has the image's shape. */
INLINE ptrdiff_t offset(const Sweep *s, ptrdiff_t z, ptrdiff_t y)
{
    return (s->sideways ? y * s->slices + z : z * s->rows + y) * s->width;
}

INLINE real lesser(real x, real y) { return x < y ? x : y; }

INLINE real difference(Row r, int field, int axis, ptrdiff_t x)
{
    return r.edge[axis][x] * (SCALAR(r.ahead[axis], field) - SCALAR(r.here, field));
}

INLINE real divergence(Row r, int d, int field, ptrdiff_t x)
{
    real sum = 0;
    EACH_AXIS(sum += r.scale[i] * (VECTOR(r.here, field, i) - VECTOR(r.behind[i], field, i)));
    return sum;
}

/* u = f and all else 0. */
INLINE void start_row(const Sweep *s, int d, ptrdiff_t z, ptrdiff_t y)
{
    const Row r = locate(s, d, z, y);
    const real *f = (const real *)s->f + offset(s, z, y);
    memset(r.here, 0, s->row_size * sizeof(real));
    VECTORISED for (ptrdiff_t x = 0; x < s->width; x++)
        SCALAR(r.here, F) = SCALAR(r.here, U) = f[x];
    if (s->deviation) {
        const real *deviation = (const real *)s->deviation + offset(s, z, y);
        EACH_PIXEL SCALAR(r.here, PULL) = 1;
        memcpy(r.here + PULL * r.stride, deviation, s->width * sizeof(real));
    }
    if (s->fidelity) {
        const real step = s->k.delta1 * s->k.lambda;
        const real *fidelity = (const real *)s->fidelity + offset(s, z, y);
        memcpy(r.here + PULL * r.stride, fidelity, s->width * sizeof(real));
        /* In whole vectors, since a scalar division at the row's end would round differently. */
        EACH_PIXEL SCALAR(r.here, PULL) *= step / (1 + step * SCALAR(r.here, PULL));
    }
    for (int i = 0; s->visible && i < d; i++) {
        const unsigned char *visible = s->visible + offset(s, z, y);
        const ptrdiff_t step = i == d - 1 ? 1 : offset(s, i == s->sideways, i != s->sideways);
        const ptrdiff_t joined = r.ahead[i] == s->state ? 0 : s->width - (i == d - 1);
        VECTORISED for (ptrdiff_t x = 0; x < joined; x++)
            r.edge[i][x] = r.scale[i] * (visible[x] & visible[x + step]);
    }
}

/* With p = 0, Q starts as -grad f. */
INLINE void start_flux(Row r, int d)
{
    EACH_PIXEL EACH_AXIS(VECTOR(r.here, Q, i) = -difference(r, U, i, x));
}

/* The u line. */
INLINE void update_image(Row r, Rates k, int d)
{
    EACH_PIXEL {
        const real u = SCALAR(r.here, U), flux = divergence(r, d, Q, x);
        SCALAR(r.here, U) = u + (k.u_pull * (SCALAR(r.here, F) - u) - k.u_push * flux);
    }
}

/* The same with a lambda for each pixel. */
INLINE void update_image_unevenly(Row r, Rates k, int d)
{
    EACH_PIXEL {
        const real u = SCALAR(r.here, U) - k.u_flux * divergence(r, d, Q, x);
        SCALAR(r.here, U) = u + SCALAR(r.here, PULL) * (SCALAR(r.here, F) - u);
    }
}

/* The p and lambda2 lines. If n and h follow, they find p and its LENGTH in the work slot. */
INLINE void update_gradient(Row r, Rates k, int d, bool isotropic, bool uneven, bool followed)
{
    EACH_PIXEL {
        const real threshold = DEVIATION * (k.straight + k.bent * SCALAR(r.here, H_SQUARED));
        real shifted[3], cut[3], squares = FLT_MIN;
        EACH_AXIS({
            shifted[i] = difference(r, U, i, x) - VECTOR(r.here, MU2, i);
            cut[i] = isotropic ? 0 : lesser(threshold, -lesser(threshold, -shifted[i]));
            squares += (isotropic ? shifted[i] : shifted[i] - cut[i])
                       * (isotropic ? shifted[i] : shifted[i] - cut[i]);
        });
        /* Shrinkage cuts off at most the threshold. Working that out, and not what it leaves,
         * keeps the multiplier exact beside an edge that is a million times higher. */
        const real inverse = INVERSE_SQRT(squares), length = squares * inverse;
        const real share = lesser(threshold * inverse, 1);
        if (followed)
            SCALAR(r.work, LENGTH) = isotropic ? length - share * length : length;
        EACH_AXIS({
            const real mu2 = isotropic ? -share * shifted[i] : -cut[i];
            if (followed)
                SCALAR(r.work, P + i) = shifted[i] + mu2;
            VECTOR(r.here, Q, i) = 2 * mu2 - VECTOR(r.here, MU2, i);
            VECTOR(r.here, MU2, i) = mu2;
        });
    }
}

/* The n and lambda1 lines. */
INLINE void update_normal(Row r, Rates k, int d, bool uneven)
{
    EACH_PIXEL {
        const real length = SCALAR(r.work, LENGTH);
        const real inverse_m = INVERSE_SQRT(length * length + k.epsilon * DEVIATION * DEVIATION);
        real bending[3];
        EACH_AXIS(bending[i] = difference(r, W, i, x));
        EACH_AXIS({
            const real target = SCALAR(r.work, P + i) * inverse_m - VECTOR(r.here, MU1, i);
            const real old = VECTOR(r.here, N, i);
            const real n = old - k.n_push * bending[i] + k.n_pull * (target - old);
            VECTOR(r.here, N, i) = n;
            VECTOR(r.here, MU1, i) = n - target;
        });
    }
}

/* The h and lambda3 lines. */
INLINE void update_curvature(Row r, Rates k, int d, bool uneven)
{
    EACH_PIXEL {
        const real target = divergence(r, d, N, x) - SCALAR(r.here, MU3);
        const real h = DEVIATION * target / (k.stiffness * SCALAR(r.work, LENGTH) + DEVIATION);
        const real mu3 = h - target;
        SCALAR(r.here, W) = 2 * mu3 - SCALAR(r.here, MU3);
        SCALAR(r.here, MU3) = mu3;
        SCALAR(r.here, H_SQUARED) = h * h;
    }
}

/* Every line but u's. */
INLINE void update_fields(Row r, Rates k, int d, bool isotropic, bool uneven)
{
    if (k.moves_p && !isotropic)
        update_gradient(r, k, d, false, uneven, true);
    else if (k.moves_n)
        update_gradient(r, k, d, true, uneven, true);
    else if (k.moves_p)
        update_gradient(r, k, d, true, uneven, false);
    if (k.moves_n) {
        update_normal(r, k, d, uneven);
        update_curvature(r, k, d, uneven);
    }
}

/* Add this row to |u - old u|^2 and |old u|^2, lane by lane so that no sum is reordered. */
INLINE void measure_change(Row r, double norms[2])
{
    real changes[LANES] = {0}, sizes[LANES] = {0};
    for (ptrdiff_t first = 0; first < r.width; first += LANES)
        ACROSS_LANES(lane) {
            const ptrdiff_t x = first + lane;
            const real old = SCALAR(r.work, SCRATCH), change = SCALAR(r.here, U) - old;
            changes[lane] += change * change;
            sizes[lane] += old * old;
        }
    double change = 0, size = 0;
    for (int lane = 0; lane < LANES; lane++)
        change += changes[lane], size += sizes[lane];
    norms[0] += change, norms[1] += size;
}

/* Leave each pixel's share of E(u) in SCRATCH. The normal of u itself takes the place of n. */
INLINE void measure_energy(Row r, const Parameters *k, int d, bool weighted, bool uneven)
{
    const real a = k->a, b = k->b, half_lambda = k->lambda / 2, epsilon = k->epsilon;
    const real twice_delta1 = 2 * k->delta1;
    EACH_PIXEL {
        real g[3], squares = 0;
        EACH_AXIS(g[i] = difference(r, U, i, x), squares += g[i] * g[i]);
        const real inverse_m = INVERSE_SQRT(squares + epsilon);
        EACH_AXIS(VECTOR(r.here, N, i) = g[i] * inverse_m);
        SCALAR(r.work, LENGTH) = squares;
    }
    EACH_PIXEL {
        const real curvature = divergence(r, d, N, x);
        const real error = SCALAR(r.here, U) - SCALAR(r.here, F);
        const real pull = SCALAR(r.here, weighted ? PULL : U);
        const real weight = weighted ? pull / (twice_delta1 * (1 - pull)) : half_lambda;
        const real elastica = (a + b * curvature * curvature) * SQRT(SCALAR(r.work, LENGTH));
        SCALAR(r.work, SCRATCH) = DEVIATION * elastica + weight * error * error;
    }
}

/* One iteration's work on row y of two slices: u on slice z, then all else on slice z - 1. */
INLINE void advance(const Sweep *s, Rates k, int d, ptrdiff_t z, ptrdiff_t y, int iteration)
{
    const ptrdiff_t report = iteration - (s->iterations - s->reports);
    const size_t bytes = s->width * sizeof(real);
    if (IS_SLICE(z)) {
        const Row r = locate(s, d, z, y);
        const real *u = r.here + U * r.stride;
        if (report >= 0)
            memcpy(r.work, u, r.width * sizeof(real));
        if (s->fidelity)
            update_image_unevenly(r, k, d);
        else if (k.u_flux)
            update_image(r, k, d);
        if (report >= 0) {
            measure_change(r, s->norms + 2 * report);
            real *image = (real *)s->images + report * s->slices * s->rows * s->width;
            memcpy(image + offset(s, z, y), u, bytes);
        }
    }
    if (IS_SLICE(z - 1)) {
        const Row r = locate(s, d, z - 1, y);
        if (s->energy && iteration == s->iterations - 1) {
            if (s->fidelity)
                measure_energy(r, &s->k, d, true, false);
            else if (s->deviation)
                measure_energy(r, &s->k, d, false, true);
            else
                measure_energy(r, &s->k, d, false, false);
            memcpy((real *)s->energy + offset(s, z - 1, y), r.work, bytes);
        } else if (s->deviation)
            update_fields(r, k, d, s->isotropic, true);
        else
            update_fields(r, k, d, s->isotropic, false);
    }
}

/* Fill in the rates of a sweep's last iterations. Any before those take the first of them.
 *
 * p reaches u in the next iteration. n and h reach it only through a later p whose b is not 0. */
static void work_out_rates(const Sweep *s, Rates *rates, int count)
{
    bool u_follows = !s->last, bent_p_follows = !s->last;
    for (int i = count - 1; i >= 0; i--) {
        const Parameters k = s->schedule ? s->schedule[i] : s->k;
        const double u_step = k.delta1 / (1 + k.delta1 * k.lambda);
        const double n_step = k.delta2 / (1 + k.delta2 * (k.gamma + k.r1));
        rates[i] = (Rates){u_step * k.lambda, u_step * k.r2, k.delta1 * k.r2, k.a / k.r2,
                           k.b / k.r2,        n_step * k.r1, n_step * k.r3,   k.epsilon,
                           2 * k.b / k.r3,    u_follows,     bent_p_follows};
        bent_p_follows |= u_follows && k.b;
        u_follows = true;
    }
}

INLINE void sweep_in(Sweep *s, int d)
{
    const Row r = locate(s, d, 0, 0);
    const int early = s->iterations > LONGEST_SCHEDULE ? s->iterations - LONGEST_SCHEDULE : 0;
    Rates rates[LONGEST_SCHEDULE] = {0};
    work_out_rates(s, rates, s->iterations - early);
    memset(s->state, 0, s->row_size * sizeof(real));
    memset(s->norms, 0, 2 * s->reports * sizeof(double));
    for (int i = 0; i < d; i++)
        EACH_PIXEL SCALAR(r.work, EDGE + i) = x < s->width - (i == d - 1) ? r.scale[i] : 0;
    /* This start sums the last iteration's norms in one order, however deep the sweep. */
    const ptrdiff_t start = (s->iterations - 1) % FRONTS - FRONTS;
    for (ptrdiff_t first = start; first < s->slices + s->iterations; first += FRONTS)
        for (ptrdiff_t lead = 0; lead < s->rows + FRONTS - 1; lead++)
            for (ptrdiff_t front = first, y = lead; front < first + FRONTS; front++, y--) {
                if (y < 0 || y >= s->rows)
                    continue;
                s->lap = s->slots < s->slices ? front - front % s->slots : 0;
                if (s->fresh && IS_SLICE(front + 1))
                    start_row(s, d, front + 1, y);
                if (s->fresh && IS_SLICE(front) && rates[0].u_flux)
                    start_flux(locate(s, d, front, y), d);
                for (int lag = 0; lag < s->iterations; lag++)
                    advance(s, rates[lag < early ? 0 : lag - early], d, front - lag, y, lag);
            }
}

INLINE void sweep(const Sweep *task)
{
    /* A copy that no store can alias, so its constants are worked out once. */
    Sweep s = *task;
    if (s.dimensions == 2)
        sweep_in(&s, 2);
    else
        sweep_in(&s, 3);
}
