/* Converting between a file's samples and the channels that are denoised, in one pass each: the
 * compiled twins of those in noise/units.py, noise/opponent.py and arrays/values.py. They give the
 * same bits. */
#if defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(__GNUC__)
#pragma GCC optimize("fp-contract=off")
#endif
#include "binding.h"

#include <stdint.h>

#define HEIGHT(view) ((view)->shape[(view)->ndim - 2])
#define WIDTH(view) ((view)->shape[(view)->ndim - 1])
#define ROW_GAP(view) ((view)->strides[(view)->ndim - 2])
#define STEP(view) ((view)->strides[(view)->ndim - 1] / (view)->itemsize)
#define PLANES(view) ((view)->len / (view)->itemsize / (HEIGHT(view) * WIDTH(view)))
#define EACH_PIXEL VECTORISED for (ptrdiff_t x = 0; x < width; x++)

/* Where a plane of the last two axes starts. The planes are numbered in C order. */
static char *plane_of(const Py_buffer *view, ptrdiff_t number)
{
    char *start = view->buf;
    for (int axis = view->ndim - 3; axis >= 0; axis--) {
        start += number % view->shape[axis] * view->strides[axis];
        number /= view->shape[axis];
    }
    return start;
}

static bool same_shape(const Py_buffer *a, const Py_buffer *b)
{
    return a->ndim >= 2 && a->len > 0 && a->ndim == b->ndim
           && memcmp(a->shape, b->shape, a->ndim * sizeof *a->shape) == 0;
}

static bool is(const Py_buffer *view, const char *formats)
{
    return view->buf && strlen(view->format) == 1 && strchr(formats, *view->format);
}

static bool has_float_rows(const Py_buffer *view)
{
    return is(view, "f") && view->ndim >= 2 && (STEP(view) == 1 || WIDTH(view) == 1);
}

/* One plane's conversion. */
typedef struct {
    char format, *samples, *floats;
    ptrdiff_t height, width, step, sample_gap, float_gap;
    double first, second; /* The origin and the unit; or the least and the greatest sample. */
} Conversion;

#define EACH_ROW(Type, ...)                                      \
    for (ptrdiff_t y = 0, width = s.width; y < s.height; y++) {  \
        Type *samples = (Type *)(s.samples + y * s.sample_gap);  \
        float *values = (float *)(s.floats + y * s.float_gap);   \
        __VA_ARGS__                                              \
    }

/* Only constant steps vectorise: those of grey and of interleaved colours. */
#define NORMALISE(Type, Real)                                               \
    EACH_ROW(Type, {                                                        \
        const Real origin = s.first, unit = s.second;                       \
        if (s.step == 1)                                                    \
            EACH_PIXEL values[x] = (samples[x] - origin) / unit;            \
        else if (s.step == 3)                                               \
            EACH_PIXEL values[x] = (samples[3 * x] - origin) / unit;        \
        else                                                                \
            EACH_PIXEL values[x] = (samples[s.step * x] - origin) / unit;   \
    })

INLINE void normalise_plane(const Conversion *task)
{
    const Conversion s = *task;
    switch (s.format) {
    case 'B': NORMALISE(uint8_t, float) break;
    case 'H': NORMALISE(uint16_t, float) break;
    case 'h': NORMALISE(int16_t, float) break;
    case 'f': NORMALISE(float, float) break;
    case 'd': NORMALISE(double, double) break;
    }
}

#define RESTORE(Real)                                                   \
    EACH_ROW(Real, {                                                    \
        const Real origin = s.first, unit = s.second;                   \
        if (s.step == 1)                                                \
            EACH_PIXEL samples[x] = values[x] * unit + origin;          \
        else                                                            \
            EACH_PIXEL samples[s.step * x] = values[x] * unit + origin; \
    })

INLINE void restore_plane(const Conversion *task)
{
    const Conversion s = *task;
    switch (s.format) {
    case 'f': RESTORE(float) break;
    case 'd': RESTORE(double) break;
    }
}

/* Beside 1.5 * 2^23 a float has no fraction, so adding that rounds to the nearest even. */
INLINE int32_t rounded(float value, float least, float most)
{
    value = value > least ? value : least;
    value = value < most ? value : most;
    return (int32_t)(value + 0x1.8p23f) - 0xc00000;
}

/* Stores with gaps do not vectorise, so a piece of the row is rounded first. */
enum { PIECE = 256 };
#define ROUND(Type)                                                               \
    EACH_ROW(Type, for (ptrdiff_t left = 0; left < s.width; left += PIECE) {      \
        Type piece[PIECE], *into = s.step == 1 ? samples + left : piece;          \
        width = s.width - left < PIECE ? s.width - left : PIECE;                  \
        EACH_PIXEL into[x] = rounded(values[left + x], least, most);              \
        for (ptrdiff_t x = 0; s.step != 1 && x < width; x++)                      \
            samples[s.step * (left + x)] = piece[x];                              \
    })

INLINE void round_plane(const Conversion *task)
{
    const Conversion s = *task;
    const float least = s.first, most = s.second;
    switch (s.format) {
    case 'B': ROUND(uint8_t) break;
    case 'H': ROUND(uint16_t) break;
    case 'h': ROUND(int16_t) break;
    }
}

VARIANTS(normalising, normalise_plane, Conversion);
VARIANTS(restoring, restore_plane, Conversion);
VARIANTS(rounding, round_plane, Conversion);

/* Unlike RUN, this keeps subnormal numbers, which a file's units may need. */
static PyObject *convert(PyObject *args, void (*const variants[])(const Conversion *),
                         const char *formats, bool to_floats)
{
    int variant;
    Py_buffer samples = {0}, floats = {0};
    Conversion s = {0};
    if (!PyArg_ParseTuple(args, "O&O&O&dd", instruction_set, &variant, cropped, &samples, cropped,
                          &floats, &s.first, &s.second))
        return NULL;
    const bool fits = is(&samples, formats) && has_float_rows(&floats)
                      && same_shape(&samples, &floats) && !(to_floats ? floats : samples).readonly;
    if (fits) {
        s.format = *samples.format, s.height = HEIGHT(&samples), s.width = WIDTH(&samples);
        s.step = STEP(&samples), s.sample_gap = ROW_GAP(&samples), s.float_gap = ROW_GAP(&floats);
        Py_BEGIN_ALLOW_THREADS
        for (ptrdiff_t i = 0, planes = PLANES(&samples); i < planes; i++) {
            s.samples = plane_of(&samples, i), s.floats = plane_of(&floats, i);
            variants[variant](&s);
        }
        Py_END_ALLOW_THREADS
    }
    return FINISH(fits, &samples, &floats);
}

static PyObject *normalise(PyObject *module, PyObject *args)
{
    return convert(args, normalising, "BHhfd", true);
}

static PyObject *restore(PyObject *module, PyObject *args)
{
    return convert(args, restoring, "fd", false);
}

static PyObject *round_samples(PyObject *module, PyObject *args)
{
    return convert(args, rounding, "BHh", false);
}

/* `rgb` and `out` have three channels along their first axis. */
typedef struct {
    Py_buffer rgb, opponent[3], out;
} Colours;

static const float NORMS[3] = {0.5773502691896257, 0.7071067811865476, 0.408248290463863};

INLINE void change_basis(const Colours *s)
{
    const ptrdiff_t planes = PLANES(&s->rgb) / 3, height = HEIGHT(&s->rgb), width = WIDTH(&s->rgb);
    for (ptrdiff_t i = 0; i < planes; i++) {
        const char *in = plane_of(&s->rgb, i), *added[3] = {0};
        char *out = plane_of(&s->out, i);
        for (int c = 0; c < 3 && s->opponent[c].buf; c++)
            added[c] = plane_of(&s->opponent[c], i);
        for (ptrdiff_t y = 0; y < height; y++) {
#define ROW(start, view, c) ((float *)(start + c * view.strides[0] + y * ROW_GAP(&view)))
            const float *red = ROW(in, s->rgb, 0), *green = ROW(in, s->rgb, 1);
            const float *blue = ROW(in, s->rgb, 2);
            float *first = ROW(out, s->out, 0), *second = ROW(out, s->out, 1);
            float *third = ROW(out, s->out, 2);
            if (!added[0]) {
                EACH_PIXEL {
                    const float magenta = red[x] + blue[x];
                    first[x] = (magenta + green[x]) * NORMS[0];
                    second[x] = (red[x] - blue[x]) * NORMS[1];
                    third[x] = (magenta - green[x] - green[x]) * NORMS[2];
                }
                continue;
            }
            const float *luminances = ROW(added[0], s->opponent[0], 0);
            const float *warmths = ROW(added[1], s->opponent[1], 0);
            const float *tints = ROW(added[2], s->opponent[2], 0);
            EACH_PIXEL {
                const float luminance = luminances[x] * NORMS[0], warmth = warmths[x] * NORMS[1];
                const float tint = tints[x] * NORMS[2];
                first[x] = red[x] + (luminance + tint + warmth);
                second[x] = green[x] + (luminance - 2 * tint);
                third[x] = blue[x] + (luminance + tint - warmth);
            }
        }
    }
}

VARIANTS(changing_basis, change_basis, Colours);

/* Without opponent channels, write those of the colours. With them, write the colours plus them. */
static PyObject *mix_colours(PyObject *module, PyObject *args)
{
    int variant;
    Colours s = {0};
    Py_buffer *added = s.opponent;
    if (!PyArg_ParseTuple(args, "O&O&O&|O&O&O&", instruction_set, &variant, cropped, &s.rgb,
                          writable, &s.out, cropped, added, cropped, added + 1, cropped, added + 2))
        return NULL;
    bool fits = has_float_rows(&s.rgb) && s.rgb.ndim >= 3 && s.rgb.shape[0] == 3
                && is(&s.out, "f") && same_shape(&s.rgb, &s.out);
    for (int c = 0; fits && added->buf && c < 3; c++) {
        const Py_buffer colour = {.ndim = s.rgb.ndim - 1, .shape = s.rgb.shape + 1};
        fits = has_float_rows(added + c) && same_shape(added + c, &colour);
    }
    if (fits) {
        RUN(changing_basis[variant](&s));
    }
    return FINISH(fits, &s.rgb, &s.out, added, added + 1, added + 2);
}

static PyMethodDef functions[] = {
    {"normalise", normalise, METH_VARARGS, NULL},
    {"restore", restore, METH_VARARGS, NULL},
    {"round_samples", round_samples, METH_VARARGS, NULL},
    {"mix_colours", mix_colours, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

int add_samples(PyObject *module) { return PyModule_AddFunctions(module, functions); }
