/* One pass of the group filter: the compiled twin of filters/groups_twin.py, which explains it.
 *
 * A group stays in the first-level cache from its search to its sums. A vector holds candidates
 * from one row of the search, one row of a patch, or one value for each of eight members.
 */
#include "filters.h"

#ifdef HAS_VECTORS
#include <math.h>

#include "vectors.h"

enum { PIXELS = PATCH * PATCH, ALONG_MEMBERS = MEMBERS / V };
enum { ROW_SLOTS = WINDOW + SKEW, USED_SLOTS = WINDOW * ROW_SLOTS };
enum { BEFORE = WINDOW / 2 - 1 }; /* The candidates above the reference, and to its left. */
enum { ROWS_AT_ONCE = 8, NO_PATCH = 0x7f800000 /* The bits of infinity. */ };
_Static_assert(V - PATCH >= 0 && WINDOW % ROWS_AT_ONCE == 0 && USED_SLOTS + V <= SLOTS,
               "the search is not written for these sizes");

/* Fill in a sort key for each candidate: its distance's bits, with the slot's index in the lowest.
 * Positive floats sort as their bits do. */
INLINE void search_window(const Grouping *s, ptrdiff_t reference, int32_t keys[SLOTS])
{
    const ptrdiff_t width = s->width, corner = reference - BEFORE * width - BEFORE;
    const float own_mean = s->means[reference], own_spread = s->spreads[reference];
    float patch[PATCH][V] ALIGNED, excess = 0; /* What rounding leaves of the centred sum. */
    Floats sums = {0};
    EACH(y, PATCH) sums += AT(patch[y]) = AT(s->matched + reference + y * width) - own_mean;
    EACH(x, PATCH) excess += sums[x];

    for (int top = 0; top < WINDOW; top += ROWS_AT_ONCE)
        _Pragma("GCC unroll 1") for (int left = 0; left < WINDOW; left += V) {
            /* Each row of the image is loaded once for all the candidates that it is part of. */
            const ptrdiff_t first = corner + top * width + left;
            Floats dots[ROWS_AT_ONCE] = {0};
            _Pragma("GCC unroll 1") for (int x = 0; x < PATCH; x++) {
                const float *row = s->matched + first + x;
                EACH(y, PATCH + ROWS_AT_ONCE - 1) {
                    const Floats pixels = AT(row);
                    EACH(r, ROWS_AT_ONCE) if (y - r >= 0 && y - r < PATCH)
                        dots[r] += patch[y - r][x] * pixels;
                    row += width;
                }
            }
            EACH(r, ROWS_AT_ONCE) {
                const int slot = (top + r) * ROW_SLOTS + left;
                const Floats mean = AT(s->means + first + r * width), step = mean - own_mean;
                const Floats distance = AT(s->spreads + first + r * width) + own_spread
                                        + PIXELS / 2.f * step * step
                                        + 2 * (excess * mean - dots[r]);
                const Integers bits = greatest((Integers)distance, (Integers){0} + SLOTS);
                INTEGERS_AT(keys + slot) = (bits & -SLOTS) | (LANE + slot);
            }
        }
    const int own = BEFORE * ROW_SLOTS + BEFORE;
    keys[own] = own; /* The reference comes first. */
}

/* Keep the smallest keys of each lane, by insertion, and turn them into places in the plane. */
INLINE void choose_members(const Grouping *s, int32_t reference, int32_t keys[SLOTS],
                           int32_t members[MEMBERS])
{
    search_window(s, reference, keys);
    Integers best[ALONG_MEMBERS];
    EACH(v, ALONG_MEMBERS) best[v] = (Integers){0} + INT32_MAX;
    for (int slot = 0; slot < USED_SLOTS; slot += V) {
        Integers key = INTEGERS_AT(keys + slot);
        EACH(v, ALONG_MEMBERS) {
            const Integers better = least(best[v], key);
            key = greatest(best[v], key), best[v] = better;
        }
    }
    EACH(v, ALONG_MEMBERS) {
        const Integers slot = best[v] & (SLOTS - 1), row = slot / ROW_SLOTS;
        const Integers column = slot - row * ROW_SLOTS;
        const Integers offset = (row - BEFORE) * (int32_t)s->width + column - BEFORE;
        INTEGERS_AT(members + V * v) = reference + (offset & (best[v] < NO_PATCH));
    }
}

typedef float ByMember[MEMBERS];
typedef Floats Patch[PATCH];

/* One channel of a group. The letters are the twin's. */
typedef struct {
    ByMember x[PIXELS];  /* The pilot's centred patches. */
    Patch z[MEMBERS];    /* The noisy ones. */
    Patch mean;          /* Of the noisy ones. */
    ByMember l[MEMBERS]; /* The columns of L. */
    ByMember q[MEMBERS]; /* Those of Q, where (L L' + D + ridge)^-1 = (D + ridge)^-1 - Q Q'. */
    ByMember d, kept, weights;
    float ridge;
    int rank; /* Even, so that the products with Q can take two columns at a time. */
} Group;

#define MEMBERS_OF(array, v) AT((array) + V * (v))

INLINE void mean_patch(const float *image, ptrdiff_t width, const int32_t *members, Patch mean)
{
    EACH(y, PATCH) mean[y] = (Floats){0};
    _Pragma("GCC unroll 2") for (int i = 0; i < MEMBERS; i++)
        EACH(y, PATCH) mean[y] += AT(image + y * width + members[i]);
    EACH(y, PATCH) mean[y] *= 1.f / MEMBERS;
}

/* Fill in X, and D as the diagonal of X X'. */
INLINE void gather_pilot(Group *g, const float *pilot, ptrdiff_t width, const int32_t *members)
{
    Patch mean;
    mean_patch(pilot, width, members, mean);
    for (int v = 0; v < ALONG_MEMBERS; v++) {
        Floats squares[2] = {0};
        _Pragma("GCC unroll 1") for (int y = 0; y < PATCH; y++) {
            Floats rows[V];
            EACH(i, V) rows[i] = AT(pilot + y * width + members[V * v + i]) - mean[y];
            transpose(rows);
            EACH(x, PATCH) {
                MEMBERS_OF(g->x[PATCH * y + x], v) = rows[x];
                squares[x % 2] += rows[x] * rows[x];
            }
        }
        MEMBERS_OF(g->d, v) = squares[0] + squares[1];
    }
}

INLINE void gather_noisy(Group *g, const float *noisy, ptrdiff_t width, const int32_t *members)
{
    Patch mean;
    mean_patch(noisy, width, members, mean);
    EACH(y, PATCH) g->mean[y] = mean[y];
    for (int i = 0; i < MEMBERS; i++)
        EACH(y, PATCH) g->z[i][y] = AT(noisy + y * width + members[i]) - mean[y];
}

INLINE float trace(const Floats d[ALONG_MEMBERS])
{
    Floats sum = {0};
    EACH(v, ALONG_MEMBERS) sum += d[v];
    return total(sum)[0];
}

/* Pivoted Cholesky: X X' = L L' + a remainder, whose diagonal is D. L's columns follow the `lent`
 * ones that are there already. */
INLINE void factorise(Group *g, float noise, float tolerance, int lent, int most_rank)
{
    Floats d[ALONG_MEMBERS];
    EACH(v, ALONG_MEMBERS) d[v] = MEMBERS_OF(g->d, v);
    const float rounding = 1e-6f * (trace(d) + noise);
    g->ridge = noise + rounding;
    int k = lent;
    for (; k % 2 || (k - lent < most_rank && trace(d) > tolerance * g->ridge); k++) {
        Integers keys = {0};
        EACH(v, ALONG_MEMBERS) keys = greatest(keys, ((Integers)d[v] & -MEMBERS) | (LANE + V * v));
        const int pivot = greatest_lane(keys) & (MEMBERS - 1);
        const float scale = 1 / sqrtf(g->d[pivot] + rounding);
        Floats sums[2][ALONG_MEMBERS] = {0};
        for (int p = 0; p < PIXELS; p += 2)
            EACH(r, 2) EACH(v, ALONG_MEMBERS)
                sums[r][v] += g->x[p + r][pivot] * MEMBERS_OF(g->x[p + r], v);
        for (int j = lent; j < k; j += 2)
            EACH(r, 2) if (j + r < k) EACH(v, ALONG_MEMBERS)
                sums[r][v] -= g->l[j + r][pivot] * MEMBERS_OF(g->l[j + r], v);
        EACH(v, ALONG_MEMBERS) {
            const Floats l = MEMBERS_OF(g->l[k], v) = (sums[0][v] + sums[1][v]) * scale;
            const Integers rest = greatest((Integers)(d[v] - l * l), (Integers){0});
            MEMBERS_OF(g->d, v) = d[v] = (Floats)rest;
        }
    }
    g->rank = k;
}

INLINE Floats dot(const ByMember a, const Floats b[ALONG_MEMBERS])
{
    Floats sum = {0};
    EACH(v, ALONG_MEMBERS) sum += MEMBERS_OF(a, v) * b[v];
    return total(sum);
}

/* Find Q by Sherman and Morrison's formula, for one column of L after another. */
INLINE void invert(Group *g, float noise, float distrust)
{
    ByMember inverse ALIGNED, diagonal ALIGNED;
    EACH(v, ALONG_MEMBERS) {
        MEMBERS_OF(diagonal, v) = MEMBERS_OF(inverse, v) = 1 / (MEMBERS_OF(g->d, v) + g->ridge);
        MEMBERS_OF(g->kept, v) = 1 - noise * MEMBERS_OF(inverse, v);
    }
    for (int k = 0; k < g->rank; k++) {
        Floats l[ALONG_MEMBERS], q[ALONG_MEMBERS];
        EACH(v, ALONG_MEMBERS) l[v] = MEMBERS_OF(g->l[k], v), q[v] = l[v] * MEMBERS_OF(inverse, v);
        for (int j = 0; j < k; j++) {
            const Floats along = dot(g->q[j], l);
            EACH(v, ALONG_MEMBERS) q[v] -= along * MEMBERS_OF(g->q[j], v);
        }
        const float scale = 1 / sqrtf(1 + fabsf(dot(g->l[k], q)[0]));
        EACH(v, ALONG_MEMBERS) {
            MEMBERS_OF(g->q[k], v) = q[v] *= scale;
            MEMBERS_OF(diagonal, v) -= q[v] * q[v];
        }
    }
    EACH(v, ALONG_MEMBERS)
        MEMBERS_OF(g->weights, v) = 1 / (1 + distrust * (1 - noise * MEMBERS_OF(diagonal, v)));
}

/* Replace Z by mean + kept Z + noise Q Q' Z. Two patches at a time just fill the registers. */
INLINE void estimate(Group *g, float noise)
{
    Patch projections[MEMBERS] ALIGNED;
    for (int k = 0; k < g->rank; k += 2) {
        Patch sums[2] = {0};
        _Pragma("GCC unroll 1") for (int i = 0; i < MEMBERS; i++)
            EACH(y, PATCH) EACH(r, 2) sums[r][y] += g->q[k + r][i] * g->z[i][y];
        EACH(r, 2) EACH(y, PATCH) projections[k + r][y] = noise * sums[r][y];
    }
    for (int i = 0; i < MEMBERS; i += 2) {
        Patch sums[2];
        EACH(y, PATCH) EACH(r, 2) sums[r][y] = g->mean[y] + g->kept[i + r] * g->z[i + r][y];
        for (int k = 0; k < g->rank; k++)
            EACH(y, PATCH) EACH(r, 2) sums[r][y] += g->q[k][i + r] * projections[k][y];
        EACH(r, 2) EACH(y, PATCH) g->z[i + r][y] = sums[r][y];
    }
}

INLINE void filter_groups(const Grouping *task)
{
    const Grouping s = *task;
    Group g ALIGNED;
    Patch taper = {0}; /* The lanes beyond a patch stay 0. */
    EACH(y, PATCH) EACH(x, PATCH) taper[y][x] = s.taper[y] * s.taper[x];
    int32_t keys[SLOTS] ALIGNED; /* The slots of the skew are never written again. */
    for (int slot = 0; slot < SLOTS; slot++)
        keys[slot] = INT32_MAX;
    for (ptrdiff_t n = 0; n < s.count; n++) {
        int32_t members[MEMBERS] ALIGNED;
        choose_members(&s, s.references[n], keys, members);
        int lent = 0;
        for (ptrdiff_t c = 0; c < s.channels; c++) {
            if (c == 1 && g.rank) {
                lent = LENT;
                EACH(k, LENT) EACH(v, ALONG_MEMBERS) MEMBERS_OF(g.l[k], v) *= s.guidance;
            }
            const ptrdiff_t start = c * s.height * s.width;
            gather_pilot(&g, s.pilot + start, s.width, members);
            factorise(&g, s.noises[n], s.tolerance, lent, s.most_rank - (c ? LENT : 0));
            gather_noisy(&g, s.noisy + start, s.width, members);
            invert(&g, s.noises[n], s.distrust);
            estimate(&g, s.noises[n]);
            for (int i = 0; i < MEMBERS; i++) {
                float *sums = s.sums + start + members[i];
                const float weight = g.weights[i];
                EACH(y, PATCH) AT(sums + y * s.width) += weight * taper[y] * g.z[i][y];
                s.weights[start + members[i]] += weight;
            }
        }
    }
}

/* Sums of squares in double precision, since a bright patch's spread is a small difference. */
INLINE void describe_patches(const Moments *task)
{
    const Moments s = *task;
    for (ptrdiff_t first = 0; first < s.count; first += 256) {
        double sums[256 + PATCH], squares[256 + PATCH];
        const int count = s.count - first < 256 ? s.count - first : 256;
        VECTORISED for (int x = 0; x < count + PATCH - 1; x++) {
            double sum = 0, square = 0;
            EACH(y, PATCH) {
                const double value = s.image[first + x + y * s.width];
                sum += value, square += value * value;
            }
            sums[x] = sum, squares[x] = square;
        }
        /* Clang carries sums from one pass of this loop to the next, and cannot vectorise it. */
        for (int x = 0; x < count; x++) {
            double sum = 0, square = 0;
            EACH(i, PATCH) sum += sums[x + i], square += squares[x + i];
            s.means[first + x] = sum * (1.0 / PIXELS);
            const float spread = (PIXELS * square - sum * sum) * (1.0 / PIXELS);
            s.spreads[first + x] = spread + s.barred[first + x];
        }
    }
}

VARIANTS(grouping, filter_groups, Grouping);
VARIANTS(patch_moments, describe_patches, Moments);
#endif
