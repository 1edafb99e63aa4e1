/* One pass of the group filter: the compiled twin of filters/groups_twin.py, which explains it.
 *
 * A group stays in the first-level cache from its search to its sums. Vectors run along a row of
 * the search, along a patch, or along the members, so that no sum ever crosses the lanes.
 */
#include "filters.h"

#ifdef HAS_VECTORS
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { V = 8, PIXELS = PATCH * PATCH };
enum { ALONG_PATCH = (PIXELS + V - 1) / V, ALONG_MEMBERS = MEMBERS / V };
enum { ROWS = 21, VECTORS = 3 }; /* The window of candidates. */
enum { SLOTS = 1024, SKEW = 3, ROWS_AT_ONCE = 3, NO_PATCH = 0x7f800000 /* Infinity. */ };

typedef float Floats __attribute__((vector_size(4 * V), aligned(4), may_alias));
typedef int32_t Integers __attribute__((vector_size(4 * V), aligned(4), may_alias));
#define ALIGNED __attribute__((aligned(64)))
#define AT(pointer) (*(Floats *)(pointer))
#define INTEGERS_AT(pointer) (*(Integers *)(pointer))
#define EACH(i, from, to) _Pragma("GCC unroll 8") for (int i = from; i < to; i++)
#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLE __builtin_shufflevector
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Integers){__VA_ARGS__})
#endif

static const Integers LANE = {0, 1, 2, 3, 4, 5, 6, 7};
static const Floats IN_PATCH = {1, 1, 1, 1, 1, 1, 0, 0};
_Static_assert(PATCH == 6, "IN_PATCH is for another size");

INLINE Integers least(Integers a, Integers b)
{
    EACH(i, 0, V) a[i] = a[i] < b[i] ? a[i] : b[i];
    return a;
}

INLINE Integers greatest(Integers a, Integers b)
{
    EACH(i, 0, V) a[i] = a[i] > b[i] ? a[i] : b[i];
    return a;
}

/* The candidates for one reference patch. A key is a distance's bits, and its slot in the last. */
typedef struct {
    float patch[PATCH][V], mean, spread, excess;
    int used;
    int32_t keys[SLOTS], places[SLOTS];
} Search;

/* Fill in the candidates around the reference patch. */
INLINE void search_window(const Grouping *s, Search *q, int32_t reference)
{
    const ptrdiff_t width = s->width;
    const int32_t corner = reference - ROWS / 2 * width - (V * VECTORS / 2 - 1);
    for (int top = 0; top < ROWS; top += ROWS_AT_ONCE) {
        /* Each row of the image is loaded once for all the candidate rows that it is part of. */
        Floats dots[ROWS_AT_ONCE][VECTORS] = {0};
        for (int x = 0; x < PATCH; x++) {
            const float *column = s->matched + corner + top * width + x;
            EACH(y, 0, PATCH + ROWS_AT_ONCE - 1) {
                Floats pixels[VECTORS];
                EACH(v, 0, VECTORS) pixels[v] = AT(column + y * width + V * v);
                EACH(r, 0, ROWS_AT_ONCE) if (y - r >= 0 && y - r < PATCH)
                    EACH(v, 0, VECTORS) dots[r][v] += q->patch[y - r][x] * pixels[v];
            }
        }
        EACH(r, 0, ROWS_AT_ONCE) {
            EACH(v, 0, VECTORS) {
                const int32_t place = corner + (top + r) * width + V * v;
                const Floats mean = AT(s->means + place), step = mean - q->mean;
                const Floats distance = AT(s->spreads + place) + q->spread + PIXELS / 2.f * step * step
                                        + 2 * (q->excess * mean - dots[r][v]);
                const Integers bits = greatest((Integers)distance, (Integers){0} + SLOTS);
                const Integers key = (bits & -SLOTS) | (LANE + q->used);
                INTEGERS_AT(q->keys + q->used) = key;
                INTEGERS_AT(q->places + q->used) = LANE + place;
                q->used += V;
            }
            INTEGERS_AT(q->keys + q->used) = (Integers){0} + INT32_MAX;
            q->used += SKEW;
        }
    }
}

INLINE void choose_members(const Grouping *s, int32_t reference, int32_t members[MEMBERS])
{
    Search q ALIGNED;
    Floats sums = {0};
    q.mean = s->means[reference], q.spread = s->spreads[reference], q.used = 0;
    EACH(y, 0, PATCH) sums += AT(q.patch[y]) = AT(s->matched + reference + y * s->width) - q.mean;
    q.excess = 0; /* What rounding leaves of the patch's sum. */
    EACH(x, 0, PATCH) q.excess += sums[x];
    search_window(s, &q, reference);
    const int own = ROWS / 2 * (VECTORS * V + SKEW) + VECTORS * V / 2 - 1;
    q.keys[own] = own;
    INTEGERS_AT(q.keys + q.used) = (Integers){0} + INT32_MAX;

    Integers best[ALONG_MEMBERS];
    EACH(i, 0, ALONG_MEMBERS) best[i] = (Integers){0} + INT32_MAX;
    for (int slot = 0; slot < q.used; slot += V) {
        Integers key = INTEGERS_AT(q.keys + slot);
        EACH(i, 0, ALONG_MEMBERS) {
            const Integers better = least(best[i], key);
            key = greatest(best[i], key), best[i] = better;
        }
    }
    for (int i = 0; i < MEMBERS; i++) {
        const int32_t key = best[i / V][i % V];
        members[i] = key < NO_PATCH ? q.places[key % SLOTS] : reference;
    }
}

/* A row for each member. The patch's rows follow one another without gaps. */
typedef float Patches[MEMBERS][V * ALONG_PATCH];

/* Copy the members' patches, less their mean patch. */
INLINE void gather(const float *image, ptrdiff_t width, const int32_t *members, Patches out,
                   Floats mean[ALONG_PATCH])
{
    for (int i = 0; i < MEMBERS; i++) {
        EACH(y, 0, PATCH) AT(out[i] + PATCH * y) = AT(image + members[i] + y * width);
        memset(out[i] + PIXELS, 0, (V * ALONG_PATCH - PIXELS) * sizeof(float));
    }
    EACH(v, 0, ALONG_PATCH) mean[v] = (Floats){0};
    for (int i = 0; i < MEMBERS; i++)
        EACH(v, 0, ALONG_PATCH) mean[v] += AT(out[i] + V * v);
    EACH(v, 0, ALONG_PATCH) mean[v] *= 1.f / MEMBERS;
    for (int i = 0; i < MEMBERS; i++)
        EACH(v, 0, ALONG_PATCH) AT(out[i] + V * v) -= mean[v];
}

INLINE void transpose(const float *in, int in_stride, float *out, int out_stride)
{
    Floats a[V], b[V];
    EACH(i, 0, V) a[i] = AT(in + i * in_stride);
    EACH(i, 0, 4) {
        b[2 * i] = SHUFFLE(a[2 * i], a[2 * i + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        b[2 * i + 1] = SHUFFLE(a[2 * i], a[2 * i + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    EACH(i, 0, 4) {
        const int from = i / 2 * 4 + i % 2;
        a[2 * i] = SHUFFLE(b[from], b[from + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        a[2 * i + 1] = SHUFFLE(b[from], b[from + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
    EACH(i, 0, 4) {
        AT(out + i * out_stride) = SHUFFLE(a[i], a[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        AT(out + (i + 4) * out_stride) = SHUFFLE(a[i], a[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}

/* Only the vectors from the one that holds the diagonal onwards are ever worked out. */
typedef float Symmetric[MEMBERS][MEMBERS];

INLINE void gram_rows(float x[][MEMBERS], Symmetric gram, int first, int rows, int from, int to)
{
    for (int top = first; top < first + V; top += rows) {
        Floats sums[V][ALONG_MEMBERS];
        EACH(r, 0, rows) EACH(v, from, to) sums[r][v] = (Floats){0};
        for (int k = 0; k < PIXELS; k++)
            EACH(r, 0, rows) EACH(v, from, to) sums[r][v] += x[k][top + r] * AT(x[k] + V * v);
        EACH(r, 0, rows) EACH(v, from, to) AT(gram[top + r] + V * v) = sums[r][v];
    }
}

/* Factorise eight rows of A = U' D U, two at a time. A's rows become D U. */
INLINE void factorise_rows(Symmetric a, Symmetric u, float *inverse_d, float least_pivot, int from)
{
    for (int i = V * from; i < V * from + V; i += 2) {
        Floats rows[2][ALONG_MEMBERS];
        EACH(r, 0, 2) EACH(v, from, ALONG_MEMBERS) rows[r][v] = AT(a[i + r] + V * v);
        for (int k = 0; k < i; k++)
            EACH(v, from, ALONG_MEMBERS) EACH(r, 0, 2) rows[r][v] -= u[k][i + r] * AT(a[k] + V * v);
        EACH(r, 0, 2) {
            EACH(v, from, ALONG_MEMBERS) {
                if (r == 1)
                    rows[1][v] -= u[i][i + 1] * rows[0][v];
                AT(a[i + r] + V * v) = rows[r][v];
            }
            const float pivot = a[i + r][i + r];
            inverse_d[i + r] = 1 / (pivot > least_pivot ? pivot : least_pivot);
            EACH(v, from, ALONG_MEMBERS) AT(u[i + r] + V * v) = rows[r][v] * inverse_d[i + r];
        }
    }
}

/* Solve U' D U y = z. */
INLINE void solve(Symmetric u, const float *inverse_d, Patches z, Patches y)
{
    Floats rows[2][ALONG_PATCH];
#define EACH_OF_BOTH EACH(v, 0, ALONG_PATCH) EACH(r, 0, 2)
    for (int i = 0; i < MEMBERS; i += 2) {
        EACH_OF_BOTH rows[r][v] = AT(z[i + r] + V * v);
        for (int k = 0; k < i; k++)
            EACH_OF_BOTH rows[r][v] -= u[k][i + r] * AT(y[k] + V * v);
        EACH(v, 0, ALONG_PATCH) rows[1][v] -= u[i][i + 1] * rows[0][v];
        EACH_OF_BOTH AT(y[i + r] + V * v) = rows[r][v];
    }
    for (int i = MEMBERS - 2; i >= 0; i -= 2) {
        EACH_OF_BOTH rows[r][v] = AT(y[i + r] + V * v) * inverse_d[i + r];
        for (int k = MEMBERS - 1; k > i + 1; k--)
            EACH_OF_BOTH rows[r][v] -= u[i + r][k] * AT(y[k] + V * v);
        EACH(v, 0, ALONG_PATCH) rows[0][v] -= u[i][i + 1] * rows[1][v];
        EACH_OF_BOTH AT(y[i + r] + V * v) = rows[r][v];
    }
}

INLINE void filter_group(const Grouping *s, ptrdiff_t start, const int32_t *members, float noise)
{
    Patches x ALIGNED, z ALIGNED;
    Symmetric a ALIGNED, u ALIGNED;
    float by_pixel[V * ALONG_PATCH][MEMBERS] ALIGNED, inverse_d[MEMBERS], weights[MEMBERS];
    Floats mean[ALONG_PATCH];
    gather(s->pilot + start, s->width, members, x, mean);
    gather(s->noisy + start, s->width, members, z, mean);
    for (int i = 0; i < MEMBERS; i += V)
        for (int k = 0; k < PIXELS; k += V)
            transpose(x[i] + k, V * ALONG_PATCH, by_pixel[k] + i, MEMBERS);
    gram_rows(by_pixel, a, 0, 4, 0, 2), gram_rows(by_pixel, a, 0, 4, 2, 4);
    gram_rows(by_pixel, a, 8, 4, 1, 4), gram_rows(by_pixel, a, 16, 4, 2, 4);
    gram_rows(by_pixel, a, 24, 8, 3, 4);

    float trace = 0;
    for (int i = 0; i < MEMBERS; i++)
        trace += weights[i] = a[i][i];
    const float ridge = noise + 1e-6f * trace;
    for (int i = 0; i < MEMBERS; i++)
        a[i][i] += ridge;
    VECTORISED for (int i = 0; i < MEMBERS; i++)
        weights[i] = (weights[i] + noise) / (11 * weights[i] + noise);
    EACH(from, 0, ALONG_MEMBERS) factorise_rows(a, u, inverse_d, ridge, from);
    solve(u, inverse_d, z, x);

    for (int i = 0; i < MEMBERS; i++)
        EACH(v, 0, ALONG_PATCH)
            AT(z[i] + V * v) = (AT(z[i] + V * v) - noise * AT(x[i] + V * v) + mean[v]) * weights[i];
    for (int i = 0; i < MEMBERS; i++) {
        float *sums = s->sums + start + members[i];
        EACH(y, 0, PATCH) AT(sums + y * s->width) += IN_PATCH * AT(z[i] + PATCH * y);
        s->weights[start + members[i]] += weights[i];
    }
}

INLINE void filter_groups(const Grouping *task)
{
    const Grouping s = *task;
    for (ptrdiff_t i = 0; i < s.count; i++) {
        int32_t members[MEMBERS];
        choose_members(&s, s.references[i], members);
        for (ptrdiff_t c = 0; c < s.channels; c++)
            filter_group(&s, c * s.height * s.width, members, s.noises[c * s.count + i]);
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
            EACH(y, 0, PATCH) {
                const double value = s.image[first + x + y * s.width];
                sum += value, square += value * value;
            }
            sums[x] = sum, squares[x] = square;
        }
        VECTORISED for (int x = 0; x < count; x++) {
            double sum = 0, square = 0;
            EACH(i, 0, PATCH) sum += sums[x + i], square += squares[x + i];
            s.means[first + x] = sum * (1.0 / PIXELS);
            s.spreads[first + x] = (float)((PIXELS * square - sum * sum) * (1.0 / PIXELS)) + s.barred[first + x];
        }
    }
}

VARIANTS(grouping, filter_groups, Grouping);
VARIANTS(patch_moments, describe_patches, Moments);
#endif
