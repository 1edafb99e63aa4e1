/* Statistics of 8 x 8 blocks: the compiled twins of those in noise/blocks.py, which explains them. */
#include "binding.h"

#include <math.h>
#include <stdint.h>

/* The rows of a description, as in blocks.py. */
enum { MEAN, BAND, QUIETEST_QUARTER = BAND + 9, QUIETEST_ROW, QUIETEST_COLUMN };
enum { SKEW = QUIETEST_COLUMN + 1, KURTOSIS, TIES_DOWN, TIES_ACROSS, STATISTICS };

typedef struct {
    const float *patches;
    ptrdiff_t count, height, width;
    int step;       /* So many pixels along each side are averaged into one of a block's. */
    int statistics; /* So many rows are wanted: all, or those up to the last band. */
    float low, high;
    float *found;
} Blocks;

/* Each lane holds one block. */
typedef float Batch[SIDE][SIDE][LANES];
typedef float Found[STATISTICS][LANES];

#define TIED 1e-8f
#define EACH(i, from, to) for (int i = from; i < to; i++)

/* The orthonormal DCT-II of eight values that lie `gap` apart, in place. */
INLINE void transform(float *v, int gap)
{
    const float c1 = 0.49039264f, c2 = 0.46193977f, c3 = 0.41573481f, c4 = 0.35355339f;
    const float c5 = 0.27778512f, c6 = 0.19134172f, c7 = 0.09754516f; /* cos(k pi / 16) / 2 */
    ACROSS_LANES(l) {
        float *x = v + l;
        const float s0 = x[0] + x[7 * gap], s1 = x[gap] + x[6 * gap];
        const float s2 = x[2 * gap] + x[5 * gap], s3 = x[3 * gap] + x[4 * gap];
        const float d0 = x[0] - x[7 * gap], d1 = x[gap] - x[6 * gap];
        const float d2 = x[2 * gap] - x[5 * gap], d3 = x[3 * gap] - x[4 * gap];
        x[0] = c4 * ((s0 + s3) + (s1 + s2));
        x[4 * gap] = c4 * ((s0 + s3) - (s1 + s2));
        x[2 * gap] = c2 * (s0 - s3) + c6 * (s1 - s2);
        x[6 * gap] = c6 * (s0 - s3) - c2 * (s1 - s2);
        x[gap] = c1 * d0 + c3 * d1 + c5 * d2 + c7 * d3;
        x[3 * gap] = c3 * d0 - c7 * d1 - c1 * d2 - c5 * d3;
        x[5 * gap] = c5 * d0 - c1 * d1 + c7 * d2 + c3 * d3;
        x[7 * gap] = c7 * d0 - c5 * d1 + c3 * d2 - c1 * d3;
    }
}

/* This overwrites the blocks with their coefficients. */
INLINE void measure_bands(Batch b, Found found)
{
    static const int FIRST[] = {0, 2, 5, SIDE}; /* Of the low, middle and high frequencies. */
    EACH(y, 0, SIDE) transform(b[y][0], LANES);
    EACH(x, 0, SIDE) transform(b[0][x], SIDE * LANES);
    ACROSS_LANES(l) found[MEAN][l] = b[0][0][l] / SIDE, b[0][0][l] = 0;
    EACH(i, 0, 3) EACH(j, 0, 3) {
        const int size = (FIRST[i + 1] - FIRST[i]) * (FIRST[j + 1] - FIRST[j]) - (i + j == 0);
        float sum[LANES] = {0};
        EACH(y, FIRST[i], FIRST[i + 1]) EACH(x, FIRST[j], FIRST[j + 1])
            ACROSS_LANES(l) sum[l] += b[y][x][l] * b[y][x][l];
        ACROSS_LANES(l) found[BAND + 3 * i + j][l] = sum[l] * (1.f / size);
    }
}

/* The steps within rows, or with the gaps swapped within columns. Those that stay within a quarter
 * of the block are added to it, and `flip` numbers the quarters alike both ways. */
INLINE void measure_steps(const float *b, int along, int between, bool flip, float *quietest,
                          float *ties, float quarters[4][LANES])
{
    ACROSS_LANES(l) quietest[l] = INFINITY, ties[l] = 0;
    EACH(line, 0, SIDE) {
        float *near = quarters[line / 4 * (flip ? 1 : 2)], *far = near + (flip ? 2 : 1) * LANES;
        ACROSS_LANES(l) {
            const float *x = b + line * between + l;
            float tied = 0, parts[3] = {0, 0, 0};
#define STEP(i, part) { const float d = x[(i + 1) * along] - x[i * along]; \
                        parts[part] += d * d, tied += d * d < TIED ? 1.f : 0.f; }
            STEP(0, 0) STEP(1, 0) STEP(2, 0) STEP(3, 1) STEP(4, 2) STEP(5, 2) STEP(6, 2)
            const float power = (parts[0] + parts[1] + parts[2]) * (1.f / (2 * (SIDE - 1)));
            near[l] += parts[0], far[l] += parts[2];
            quietest[l] = power < quietest[l] ? power : quietest[l];
            ties[l] += tied;
        }
    }
}

INLINE void measure_shapes(Batch b, Found found)
{
    float quarters[4][LANES] = {0}, moments[3][LANES] = {0}, bumps[SIDE * SIDE][LANES], unit[LANES];
    const int row = SIDE * LANES, inner = (SIDE - 2) * (SIDE - 2);
    measure_steps(b[0][0], LANES, row, false, found[QUIETEST_ROW], found[TIES_ACROSS], quarters);
    measure_steps(b[0][0], row, LANES, true, found[QUIETEST_COLUMN], found[TIES_DOWN], quarters);
    EACH(i, 1, 4) ACROSS_LANES(l)
        quarters[0][l] = quarters[i][l] < quarters[0][l] ? quarters[i][l] : quarters[0][l];
    EACH(y, 1, SIDE - 1) EACH(x, 1, SIDE - 1) ACROSS_LANES(l) {
        const float here = b[y][x][l];
        const float bump = ((here - b[y - 1][x][l]) + (here - b[y + 1][x][l]))
                           + ((here - b[y][x - 1][l]) + (here - b[y][x + 1][l]));
        bumps[(y - 1) * (SIDE - 2) + x - 1][l] = bump, moments[0][l] += bump * bump;
    }
    ACROSS_LANES(l) unit[l] = 1 / sqrtf(moments[0][l] / inner + 1e-12f);
    EACH(i, 0, inner) ACROSS_LANES(l) {
        const float bump = bumps[i][l] * unit[l], square = bump * bump;
        moments[1][l] += square * bump, moments[2][l] += square * square;
    }
    ACROSS_LANES(l) {
        found[QUIETEST_QUARTER][l] = quarters[0][l] * (1.f / 48);
        found[SKEW][l] = moments[1][l] * (1.f / inner);
        found[KURTOSIS][l] = moments[2][l] * (1.f / (3 * inner));
    }
}

INLINE void gather(Batch b, int lane, const float *corner, ptrdiff_t width, int step)
{
    EACH(y, 0, SIDE) {
        float line[4 * SIDE];
        EACH(x, 0, step * SIDE) line[x] = corner[step * y * width + x];
        EACH(i, 1, step) EACH(x, 0, step * SIDE) line[x] += corner[(step * y + i) * width + x];
        EACH(x, 0, SIDE) {
            float sum = line[step * x];
            EACH(i, 1, step) sum += line[step * x + i];
            b[y][x][lane] = sum * (1.f / (step * step));
        }
    }
}

INLINE void describe(const Blocks *s)
{
    const ptrdiff_t side = SIDE * s->step, rows = s->height / side, columns = s->width / side;
    const ptrdiff_t total = s->count * rows * columns;
    ptrdiff_t done = 0;
    int lane = 0;
    Batch b = {0};
    Found found;
    for (ptrdiff_t strip = 0; strip < s->count * rows; strip++) {
        const float *corner = s->patches + (strip / rows * s->height + strip % rows * side) * s->width;
        for (ptrdiff_t column = 0; column < columns; column++, corner += side) {
            if (s->step == 1)
                gather(b, lane, corner, s->width, 1);
            else if (s->step == 2)
                gather(b, lane, corner, s->width, 2);
            else
                gather(b, lane, corner, s->width, 4);
            if (++lane < LANES && done + lane < total)
                continue;
            if (s->statistics == STATISTICS)
                measure_shapes(b, found);
            measure_bands(b, found);
            EACH(i, 0, s->statistics)
                memcpy(s->found + i * total + done, found[i], lane * sizeof(float));
            done += lane, lane = 0;
        }
    }
}

/* Raise each block's counts of the pixels at either extreme to those in these patches. */
INLINE void count_extremes(const Blocks *s)
{
    const ptrdiff_t rows = s->height / SIDE, columns = s->width / SIDE;
    float *lows = s->found, *highs = lows + s->count * rows * columns;
    for (ptrdiff_t strip = 0; strip < s->count * rows; strip++) {
        const float *corner = s->patches + (strip / rows * s->height + strip % rows * SIDE) * s->width;
        for (ptrdiff_t column = 0; column < columns; column++, corner += SIDE, lows++, highs++) {
            int both = 0; /* Neither count exceeds 64, so they share one sum. */
            EACH(y, 0, SIDE) EACH(x, 0, SIDE) {
                const float value = corner[y * s->width + x];
                both += (value <= s->low) + 256 * (value >= s->high);
            }
            *lows = both % 256 > *lows ? both % 256 : *lows;
            *highs = both / 256 > *highs ? both / 256 : *highs;
        }
    }
}

VARIANTS(describing, describe, Blocks);
VARIANTS(counting, count_extremes, Blocks);

enum { ROWS_AT_ONCE = 4 };
/* A key is ranked by its float's leading bits: in 64 steps an octave, from 2^-16 to 2^16. */
enum { DROPPED_BITS = 17, RANKS = 2048, LEAST_RANK = (127 - 16) << (23 - DROPPED_BITS) };

typedef struct {
    const float *values, *keys;
    const int32_t *labels, *taken; /* Each block's group, and each group's rising counts. */
    ptrdiff_t rows, keyed, count, groups, shares;
    float *means;
    int32_t *work; /* Room for two numbers a block, two a group, and the sums as doubles. */
} Ranking;

/* Give each block its slot: its group, and the least share of that which holds it. */
static void deal(const Ranking *task, const float *keys, int32_t *slots)
{
    const Ranking s = *task;
    int32_t starts[RANKS], *order = slots + s.count, least = RANKS - 1, most = 0;
    int32_t *seen = order + s.count, *next = seen + s.groups;
    memcpy(slots, keys, s.count * sizeof(float));
    for (ptrdiff_t i = 0; i < s.count; i++) {
        int32_t rank = (slots[i] >> DROPPED_BITS) - LEAST_RANK;
        slots[i] = rank = rank < 0 ? 0 : rank < RANKS ? rank : RANKS - 1;
        least = rank < least ? rank : least, most = rank > most ? rank : most;
    }
    for (int32_t rank = least; rank <= most; rank++)
        starts[rank] = 0;
    for (ptrdiff_t i = 0; i < s.count; i++)
        starts[slots[i]]++;
    for (int32_t rank = least, before = 0; rank <= most; rank++) {
        const int32_t own = starts[rank];
        starts[rank] = before, before += own;
    }
    for (ptrdiff_t i = 0; i < s.count; i++)
        order[starts[slots[i]]++] = (int32_t)i;
    for (ptrdiff_t group = 0; group < s.groups; group++)
        seen[group] = 0, next[group] = (int32_t)(group * s.shares);
    for (ptrdiff_t i = 0; i < s.count; i++) {
        const int32_t block = order[i], group = s.labels[block], before = seen[group]++;
        int32_t slot = next[group];
        while (before >= s.taken[slot] && slot + 1 < (group + 1) * s.shares)
            next[group] = ++slot;
        slots[block] = slot;
    }
}

/* Average some rows that have one ranking. Several at once hide the wait for a slot's last sum. */
INLINE void average_rows(const Ranking *s, ptrdiff_t first_row, int rows)
{
    double *sums = (double *)(s->work + 2 * (s->count + s->groups));
    const float *values = s->values + first_row * s->count;
    memset(sums, 0, rows * s->groups * s->shares * sizeof(double));
    for (ptrdiff_t i = 0; i < s->count; i++)
        EACH(row, 0, rows) sums[s->work[i] * rows + row] += values[row * s->count + i];
    for (ptrdiff_t group = 0; group < s->groups; group++)
        EACH(row, 0, rows) {
            float *means = s->means + (group * s->rows + first_row + row) * s->shares;
            double sum = 0;
            for (ptrdiff_t i = 0, slot = group * s->shares; i < s->shares; i++, slot++)
                means[i] = (float)((sum += sums[slot * rows + row]) / s->taken[slot]);
        }
}

static void average_ranked(const Ranking *s)
{
    for (ptrdiff_t row = 0; row < s->rows;) {
        if (row < s->keyed)
            deal(s, s->keys + row * s->count, s->work);
        if (row + 1 >= s->keyed && row + ROWS_AT_ONCE <= s->rows)
            average_rows(s, row, ROWS_AT_ONCE), row += ROWS_AT_ONCE;
        else
            average_rows(s, row++, 1);
    }
}

static bool take_patches(Blocks *s, const Py_buffer *patches, const Py_buffer *found)
{
    if (patches->ndim != 3 || found->ndim != 2 || !(s->step == 1 || s->step == 2 || s->step == 4))
        return false;
    s->count = patches->shape[0], s->height = patches->shape[1], s->width = patches->shape[2];
    s->patches = patches->buf, s->found = found->buf, s->statistics = (int)found->shape[0];
    const ptrdiff_t side = SIDE * s->step, blocks = s->height / side * (s->width / side);
    return holds(patches, "f", s->count * s->height * s->width)
           && holds(found, "f", s->statistics * s->count * blocks);
}

static PyObject *describe_blocks(PyObject *module, PyObject *args)
{
    int variant;
    Py_buffer patches = {0}, found = {0};
    Blocks s = {0};
    if (!PyArg_ParseTuple(args, "O&O&O&i", instruction_set, &variant, readable, &patches, writable,
                          &found, &s.step))
        return NULL;
    const bool fits = take_patches(&s, &patches, &found)
                      && (s.statistics == STATISTICS || s.statistics == QUIETEST_QUARTER);
    if (fits) {
        RUN(describing[variant](&s));
    }
    return FINISH(fits, &patches, &found);
}

static PyObject *extremes_in_blocks(PyObject *module, PyObject *args)
{
    int variant;
    Py_buffer patches = {0}, found = {0};
    Blocks s = {.step = 1};
    if (!PyArg_ParseTuple(args, "O&O&O&ff", instruction_set, &variant, readable, &patches, writable,
                          &found, &s.low, &s.high))
        return NULL;
    const bool fits = take_patches(&s, &patches, &found) && s.statistics == 2;
    if (fits) {
        RUN(counting[variant](&s));
    }
    return FINISH(fits, &patches, &found);
}

static PyObject *flattest(PyObject *module, PyObject *args)
{
    Py_buffer values = {0}, keys = {0}, labels = {0}, taken = {0}, means = {0};
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&", readable, &values, readable, &keys, readable, &labels,
                          readable, &taken, writable, &means))
        return NULL;
    Ranking s = {values.buf, keys.buf, labels.buf, taken.buf, .means = means.buf};
    bool fits = values.ndim == 2 && keys.ndim == 2 && taken.ndim == 2;
    if (fits) {
        s.rows = values.shape[0], s.count = values.shape[1], s.keyed = keys.shape[0];
        s.groups = taken.shape[0], s.shares = taken.shape[1];
        fits = s.keyed > 0 && s.shares > 0 && s.count + s.groups * s.shares < INT32_MAX
               && holds(&values, "f", s.rows * s.count) && holds(&keys, "f", s.keyed * s.count)
               && holds(&labels, "i", s.count) && holds(&taken, "i", s.groups * s.shares)
               && holds(&means, "f", s.groups * s.rows * s.shares);
    }
    for (ptrdiff_t i = 0; fits && i < s.count; i++)
        fits = s.labels[i] >= 0 && s.labels[i] < s.groups;
    const size_t doubles = s.count + s.groups * (1 + ROWS_AT_ONCE * s.shares);
    if (fits && !(s.work = PyMem_Malloc(doubles * sizeof(double))))
        fits = PyErr_NoMemory();
    if (fits) {
        RUN(average_ranked(&s));
    }
    PyMem_Free(s.work);
    return FINISH(fits, &values, &keys, &labels, &taken, &means);
}

static PyMethodDef functions[] = {
    {"describe_blocks", describe_blocks, METH_VARARGS, NULL},
    {"extremes_in_blocks", extremes_in_blocks, METH_VARARGS, NULL},
    {"flattest", flattest, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

int add_blocks(PyObject *module) { return PyModule_AddFunctions(module, functions); }
