/* The Python module: it checks buffers, picks an instruction set, and releases the GIL. */
#include <Python.h>
#include <string.h>

#include "kernel.h"

/* Decaying multipliers become subnormal, which x86 processors handle many times slower. */
#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
enum { FLUSH_TO_ZERO = 0x8000, SUBNORMALS_ARE_ZERO = 0x0040 };
#define RUN(call)                                               \
    Py_BEGIN_ALLOW_THREADS                                      \
    const unsigned mode = _mm_getcsr();                         \
    _mm_setcsr(mode | FLUSH_TO_ZERO | SUBNORMALS_ARE_ZERO);     \
    call;                                                       \
    _mm_setcsr(mode);                                           \
    Py_END_ALLOW_THREADS
#else
#define RUN(call) Py_BEGIN_ALLOW_THREADS call; Py_END_ALLOW_THREADS
#endif

static const char *const NAMES[INSTRUCTION_SETS] = {"baseline", "avx2", "avx512"};

static int best_instruction_set(void)
{
#ifdef X86_VARIANTS
    if (__builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw")
        && __builtin_cpu_supports("avx512dq"))
        return AVX512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return AVX2;
#endif
    return BASELINE;
}

static PyObject *instruction_sets(PyObject *module, PyObject *unused)
{
    const int best = best_instruction_set();
    return Py_BuildValue(best == AVX512 ? "(sss)" : best == AVX2 ? "(ss)" : "(s)",
                         NAMES[best], NAMES[best == AVX512 ? AVX2 : BASELINE], NAMES[BASELINE]);
}

static bool require(bool condition, const char *message)
{
    if (!condition)
        PyErr_SetString(PyExc_ValueError, message);
    return condition;
}

/* A converter for PyArg_ParseTuple, from a name to an index in the tables of variants. */
static int instruction_set(PyObject *name, void *variant)
{
    for (int i = best_instruction_set(); PyUnicode_Check(name) && i >= 0; i--)
        if (PyUnicode_CompareWithASCIIString(name, NAMES[i]) == 0)
            return *(int *)variant = i, true;
    return require(false, "this processor has no such instruction set");
}

/* Converters that borrow an array, unless None, and give it back on failure. */
static int borrow(PyObject *array, Py_buffer *view, int flags)
{
    if (array == NULL)
        PyBuffer_Release(view);
    else if (array != Py_None && PyObject_GetBuffer(array, view, flags | PyBUF_FORMAT))
        return 0;
    return Py_CLEANUP_SUPPORTED;
}

enum { WHOLE = PyBUF_C_CONTIGUOUS, WRITABLE = WHOLE | PyBUF_WRITABLE };
static int cropped(PyObject *array, void *view) { return borrow(array, view, PyBUF_STRIDES); }
static int readable(PyObject *array, void *view) { return borrow(array, view, WHOLE); }
static int writable(PyObject *array, void *view) { return borrow(array, view, WRITABLE); }

static bool holds(const Py_buffer *view, const char *format, ptrdiff_t count)
{
    return view->buf && strcmp(view->format, format) == 0 && view->len == count * view->itemsize;
}

static PyObject *ralm(PyObject *module, PyObject *args)
{
    int variant;
    Py_buffer state = {0}, f = {0}, visible = {0}, fidelity = {0};
    Py_buffer images = {0}, norms = {0}, energy = {0};
    Sweep s = {0};
    Parameters *k = &s.k;
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&O&O&O&ipp(ddddddddddpddd)", instruction_set, &variant,
                          writable, &state, readable, &f, readable, &visible, readable, &fidelity,
                          writable, &images, writable, &norms, writable, &energy,
                          &s.iterations, &s.fresh, &s.last,
                          &k->a, &k->b, &k->lambda, &k->r1, &k->r2, &k->r3, &k->gamma, &k->delta1,
                          &k->delta2, &k->epsilon, &k->isotropic, &k->scale[0], &k->scale[1],
                          &k->scale[2]))
        return NULL;
    const int d = s.dimensions = f.ndim;
    bool fits = (d == 2 || d == 3) && f.len > 0 && state.ndim == d + 1 && norms.ndim == 2;
    if (fits) {
        s.slices = f.shape[0], s.rows = d == 3 ? f.shape[1] : 1, s.width = f.shape[d - 1];
        s.slots = state.shape[0] - SPARE_SLOTS, s.stride = state.shape[d];
        s.reports = norms.shape[0];
        s.f = f.buf, s.visible = visible.buf, s.fidelity = fidelity.buf, s.state = state.buf;
        s.images = images.buf, s.norms = norms.buf, s.energy = energy.buf;
        const int vectors = VECTOR_FIELDS + (s.visible != NULL);
        s.row_size = (SCALAR_FIELDS + (s.fidelity != NULL) + d * vectors) * s.stride;
        const char *real = f.itemsize == sizeof(float) ? "f" : "d";
        const ptrdiff_t pixels = s.slices * s.rows * s.width;
        fits = holds(&f, real, pixels) && (!s.visible || holds(&visible, "?", pixels))
               && (!s.fidelity || holds(&fidelity, real, pixels))
               && holds(&images, real, s.reports * pixels) && holds(&norms, "d", 2 * s.reports)
               && (!s.energy || (s.last && holds(&energy, real, pixels)))
               && holds(&state, real, state.shape[0] * s.rows * s.row_size)
               && s.stride > padded(s.width) && s.iterations >= s.reports
               && (s.slots >= s.slices || (s.fresh && s.slots - 3 >= s.iterations));
    }
    if (require(fits, "the arrays do not fit together")) {
        RUN((f.itemsize == sizeof(float) ? ralm_single : ralm_double)[variant](&s));
    }
    PyBuffer_Release(&state), PyBuffer_Release(&f), PyBuffer_Release(&visible);
    PyBuffer_Release(&fidelity);
    PyBuffer_Release(&images), PyBuffer_Release(&norms), PyBuffer_Release(&energy);
    return fits ? Py_NewRef(Py_None) : NULL;
}

static PyObject *shrink_blocks(PyObject *module, PyObject *args)
{
    int variant;
    Py_buffer work = {0}, noisy = {0}, guide = {0}, levels = {0}, factors = {0}, totals = {0};
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&O&O&", instruction_set, &variant, writable, &work,
                          readable, &noisy, readable, &guide, readable, &levels,
                          readable, &factors, writable, &totals))
        return NULL;
    Shrinkage s = {.noisy = noisy.buf, .guide = guide.buf, .levels = levels.buf,
                   .factors = factors.buf, .sums = totals.buf, .work = work.buf};
    bool fits = noisy.ndim == 2 && work.ndim == 2;
    if (fits) {
        s.height = noisy.shape[0], s.width = noisy.shape[1], s.stride = work.shape[1];
        const ptrdiff_t pixels = s.height * s.width;
        const ptrdiff_t blocks = (s.height - SIDE + 1) * (s.width - SIDE + 1);
        fits = s.height >= SIDE && s.width >= SIDE && s.stride >= padded(s.width) + 2 * LANES
               && holds(&work, "f", SHRINKAGE_ROWS * s.stride) && holds(&noisy, "f", pixels)
               && (!s.guide || holds(&guide, "f", pixels)) && holds(&levels, "f", SIDE * SIDE)
               && (!s.factors || holds(&factors, "f", blocks))
               && holds(&totals, "f", 2 * pixels);
    }
    if (require(fits, "the arrays do not fit together")) {
        s.weights = s.sums + s.height * s.width;
        RUN(sliding_dct[variant](&s));
    }
    PyBuffer_Release(&work), PyBuffer_Release(&noisy), PyBuffer_Release(&guide);
    PyBuffer_Release(&levels), PyBuffer_Release(&factors), PyBuffer_Release(&totals);
    return fits ? Py_NewRef(Py_None) : NULL;
}

static PyObject *resize(PyObject *module, PyObject *args)
{
    int variant, doubles;
    Py_buffer source = {0}, target = {0};
    Resizing s = {0};
    if (!PyArg_ParseTuple(args, "O&O&O&pnn", instruction_set, &variant, cropped, &source, writable,
                          &target, &doubles, &s.top, &s.left))
        return NULL;
    bool fits = source.ndim == 2 && target.ndim == 2 && s.top >= 0 && s.left >= 0;
    if (fits) {
        s.source = source.buf, s.height = source.shape[0], s.width = source.shape[1];
        s.target = target.buf, s.rows = target.shape[0], s.columns = target.shape[1];
        s.stride = source.strides[0] / (ptrdiff_t)sizeof(float);
        fits = source.len > 0 && holds(&source, "f", s.height * s.width)
               && source.strides[1] == sizeof(float) && holds(&target, "f", s.rows * s.columns)
               && (doubles ? s.left + s.columns <= 2 * s.width
                           : s.left < 2 && 2 * s.columns - s.left <= s.width + 1);
    }
    if (require(fits, "the arrays do not fit together")) {
        if ((s.line = PyMem_Malloc((3 * s.width + 2) * sizeof(float)))) {
            RUN((doubles ? doubling : halving)[variant](&s));
            PyMem_Free(s.line);
        } else
            fits = PyErr_NoMemory();
    }
    PyBuffer_Release(&source), PyBuffer_Release(&target);
    return fits ? Py_NewRef(Py_None) : NULL;
}

#ifdef HAS_VECTORS
static PyObject *moments(PyObject *module, PyObject *args)
{
    int variant;
    Py_buffer image = {0}, barred = {0}, found = {0};
    if (!PyArg_ParseTuple(args, "O&O&O&O&", instruction_set, &variant, readable, &image, readable,
                          &barred, writable, &found))
        return NULL;
    const ptrdiff_t pixels = image.len / sizeof(float);
    const bool fits = image.ndim == 2 && holds(&image, "f", pixels) && holds(&barred, "f", pixels)
                      && holds(&found, "f", 2 * pixels);
    if (require(fits, "the arrays do not fit together")) {
        const Moments s = {image.shape[1], pixels - (PATCH - 1) * (image.shape[1] + 1), image.buf,
                           barred.buf, found.buf, (float *)found.buf + pixels};
        RUN(patch_moments[variant](&s));
    }
    PyBuffer_Release(&image), PyBuffer_Release(&barred), PyBuffer_Release(&found);
    return fits ? Py_NewRef(Py_None) : NULL;
}

/* Whether everything that a reference's search can touch lies inside the array. */
static bool has_margin(const Grouping *s, ptrdiff_t reference)
{
    const ptrdiff_t x = reference % s->width, y = reference / s->width;
    return x >= MARGIN && y >= MARGIN && x + MARGIN + PATCH + 2 <= s->width
           && y + MARGIN + PATCH <= s->height;
}

static PyObject *filter_groups(PyObject *module, PyObject *args)
{
    int variant;
    Py_buffer matched = {0}, found = {0}, pilot = {0}, noisy = {0}, places = {0}, noises = {0};
    Py_buffer totals = {0};
    Grouping s = {0};
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&O&O&O&", instruction_set, &variant, readable, &matched,
                          readable, &found, readable, &pilot, readable, &noisy, readable, &places,
                          readable, &noises, writable, &totals))
        return NULL;
    bool fits = noisy.ndim == 3 && places.ndim == 1;
    if (fits) {
        s.channels = noisy.shape[0], s.height = noisy.shape[1], s.width = noisy.shape[2];
        s.count = places.shape[0];
        const ptrdiff_t pixels = s.height * s.width, all = s.channels * pixels;
        fits = pixels > 0 && pixels <= INT_MAX && holds(&matched, "f", pixels)
               && holds(&found, "f", 2 * pixels) && holds(&pilot, "f", all)
               && holds(&noisy, "f", all) && holds(&totals, "f", 2 * all)
               && holds(&places, "i", s.count) && holds(&noises, "f", s.channels * s.count);
        s.matched = matched.buf, s.means = found.buf, s.pilot = pilot.buf, s.noisy = noisy.buf;
        s.sums = totals.buf, s.references = places.buf, s.noises = noises.buf;
        for (ptrdiff_t i = 0; fits && i < s.count; i++)
            fits = has_margin(&s, s.references[i]);
        if (fits)
            s.spreads = s.means + pixels, s.weights = s.sums + all;
    }
    if (require(fits, "the arrays do not fit together")) {
        RUN(grouping[variant](&s));
    }
    PyBuffer_Release(&matched), PyBuffer_Release(&found), PyBuffer_Release(&pilot);
    PyBuffer_Release(&noisy), PyBuffer_Release(&places), PyBuffer_Release(&noises);
    PyBuffer_Release(&totals);
    return fits ? Py_NewRef(Py_None) : NULL;
}
#endif

static PyMethodDef functions[] = {
    {"instruction_sets", instruction_sets, METH_NOARGS, NULL},
    {"ralm", ralm, METH_VARARGS, NULL},
    {"shrink_blocks", shrink_blocks, METH_VARARGS, NULL},
    {"resize", resize, METH_VARARGS, NULL},
#ifdef HAS_VECTORS
    {"patch_moments", moments, METH_VARARGS, NULL},
    {"filter_groups", filter_groups, METH_VARARGS, NULL},
#endif
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = functions,
};

PyMODINIT_FUNC PyInit__native(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module
        && (PyModule_AddIntMacro(module, SCALAR_FIELDS) || PyModule_AddIntMacro(module, SPARE_SLOTS)
            || PyModule_AddIntMacro(module, VECTOR_FIELDS)
            || PyModule_AddIntMacro(module, SHRINKAGE_ROWS)
            || PyModule_AddIntConstant(module, "FIELD_N", SCALAR_FIELDS + N)))
        Py_CLEAR(module);
    return module;
}
