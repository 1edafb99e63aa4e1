/* What keeps a result true to its input: the compiled twins of those in filters/ranges.py. */
#include "binding.h"

typedef struct {
    const float *pixels;
    ptrdiff_t colours, height, width, colour_gap, row_gap;
} Plane;

typedef struct {
    Plane in;
    ptrdiff_t run;
    float low, high;
    bool *marks;
} Runs;

INLINE bool same(const Plane *p, const float *a, const float *b)
{
    for (ptrdiff_t c = 0; c < p->colours; c++)
        if (a[c * p->colour_gap] != b[c * p->colour_gap])
            return false;
    return true;
}

/* Mark the run through one pixel of a line, if it is long enough. */
static void follow(Runs *s, const float *line, bool *marks, ptrdiff_t at, ptrdiff_t length,
                   ptrdiff_t gap, ptrdiff_t mark_gap)
{
    const float *seed = line + at * gap;
    ptrdiff_t first = at, end = at + 1;
    if (!(s->low < *seed && *seed < s->high))
        return;
    /* The marks of a long run come from several seeds, each of which looks only so far. */
    while (first > 0 && at - first < s->run && same(&s->in, seed, line + (first - 1) * gap))
        first--;
    while (end < length && end - at < s->run && same(&s->in, seed, line + end * gap))
        end++;
    for (ptrdiff_t i = first; end - first >= s->run && i < end; i++)
        marks[i * mark_gap] = true;
}

/* Every run holds a whole stretch of half its length that starts at a multiple of that. So only
 * the first pixels of those stretches are seeds, and three comparisons rule out nearly all. */
static void mark_runs(Runs *s)
{
    const Plane p = s->in;
    const ptrdiff_t half = s->run / 2, third = half / 3;
#define MAY_RUN(x, gap) ((*(x) == (x)[third * gap]) & (*(x) == (x)[2 * third * gap]) \
                         & (*(x) == (x)[(half - 1) * gap]))
    for (ptrdiff_t y = 0; y < p.height; y++) {
        const float *row = p.pixels + y * p.row_gap;
        for (ptrdiff_t x = 0; x + half <= p.width; x += half)
            if (MAY_RUN(row + x, 1))
                follow(s, row, s->marks + y * p.width, x, p.width, 1, 1);
        for (ptrdiff_t x = 0; y % half == 0 && y + half <= p.height && x < p.width; x++)
            if (MAY_RUN(row + x, p.row_gap))
                follow(s, p.pixels + x, s->marks + x, y, p.height, p.row_gap, p.width);
    }
}

typedef struct {
    Plane in, out, scale; /* `scale` may have no pixels. */
    ptrdiff_t top, left;  /* Where `out` starts within `in`. */
    float slack, floor;
    float *lines;         /* Room for two of the input's rows, and four more values. */
} Limiting;

INLINE float lesser(float x, float y) { return x < y ? x : y; }
INLINE float greater(float x, float y) { return x > y ? x : y; }

INLINE void limit_row(const Limiting *s, ptrdiff_t y, const float *low, const float *high, bool even)
{
    float *out = (float *)s->out.pixels + y * s->out.row_gap;
    const float *scale = even ? NULL : s->scale.pixels + y * s->scale.row_gap;
    VECTORISED for (ptrdiff_t x = 0; x < s->out.width; x++) {
        const float slack = even ? s->slack : scale[x];
        const float lowest = lesser(lesser(low[x - 1], low[x]), low[x + 1]);
        const float least = greater(lowest - slack, lesser(lowest, s->floor));
        const float most = greater(greater(high[x - 1], high[x]), high[x + 1]) + slack;
        out[x] = lesser(greater(out[x], least), most);
    }
}

INLINE void limit(const Limiting *task)
{
    const Limiting s = *task;
    const ptrdiff_t width = s.in.width;
    float *low = s.lines + 1, *high = low + width + 2;
    for (ptrdiff_t y = 0; y < s.out.height; y++) {
        const ptrdiff_t at = s.top + y;
        const float *row = s.in.pixels + at * s.in.row_gap;
        const float *above = row - (at > 0) * s.in.row_gap;
        const float *below = row + (at + 1 < s.in.height) * s.in.row_gap;
        VECTORISED for (ptrdiff_t x = 0; x < width; x++) {
            low[x] = lesser(lesser(above[x], row[x]), below[x]);
            high[x] = greater(greater(above[x], row[x]), below[x]);
        }
        low[-1] = low[0], low[width] = low[width - 1];
        high[-1] = high[0], high[width] = high[width - 1];
        if (s.scale.pixels)
            limit_row(&s, y, low + s.left, high + s.left, false);
        else
            limit_row(&s, y, low + s.left, high + s.left, true);
    }
}

VARIANTS(limiting, limit, Limiting);

/* Describe floats with the axes ([colour,] Y, X), whose rows have no gaps. */
static bool take_plane(Plane *p, const Py_buffer *view, int axes)
{
    const ptrdiff_t size = sizeof(float);
    if (view->ndim != axes || !view->len || !holds(view, "f", view->len / size))
        return false;
    *p = (Plane){view->buf, axes == 3 ? view->shape[0] : 1, view->shape[axes - 2],
                 view->shape[axes - 1], view->strides[0] / size, view->strides[axes - 2] / size};
    return p->width == 1 || view->strides[axes - 1] == size;
}

static PyObject *mark_plateaus(PyObject *module, PyObject *args)
{
    Py_buffer pixels = {0}, marks = {0};
    Runs s = {0};
    if (!PyArg_ParseTuple(args, "O&O&nff", cropped, &pixels, writable, &marks, &s.run, &s.low,
                          &s.high))
        return NULL;
    const bool fits = take_plane(&s.in, &pixels, 3) && s.run >= 2
                      && holds(&marks, "?", s.in.height * s.in.width);
    if (fits) {
        s.marks = marks.buf;
        RUN(mark_runs(&s));
    }
    return FINISH(fits, &pixels, &marks);
}

static PyObject *limit_to_neighbours(PyObject *module, PyObject *args)
{
    int variant;
    Py_buffer in = {0}, out = {0}, scale = {0};
    Limiting s = {0};
    if (!PyArg_ParseTuple(args, "O&O&O&O&ffnn", instruction_set, &variant, cropped, &in, cropped,
                          &out, cropped, &scale, &s.slack, &s.floor, &s.top, &s.left))
        return NULL;
    bool fits = take_plane(&s.in, &in, 2) && take_plane(&s.out, &out, 2) && !out.readonly
                && s.top >= 0 && s.top + s.out.height <= s.in.height
                && s.left >= 0 && s.left + s.out.width <= s.in.width
                && (!scale.buf || (take_plane(&s.scale, &scale, 2)
                                   && s.scale.height == s.out.height && scale.len == out.len));
    if (fits && !(s.lines = PyMem_Calloc(2 * s.in.width + 4, sizeof(float))))
        fits = PyErr_NoMemory();
    if (fits) {
        RUN(limiting[variant](&s));
    }
    PyMem_Free(s.lines);
    return FINISH(fits, &in, &out, &scale);
}

static PyMethodDef functions[] = {
    {"mark_plateaus", mark_plateaus, METH_VARARGS, NULL},
    {"limit_to_neighbours", limit_to_neighbours, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

int add_ranges(PyObject *module) { return PyModule_AddFunctions(module, functions); }
