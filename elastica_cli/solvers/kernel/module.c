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

static bool find_variant(const char *name, int *variant)
{
    for (*variant = best_instruction_set(); *variant >= 0; --*variant)
        if (strcmp(name, NAMES[*variant]) == 0)
            return true;
    return require(false, "this processor has no such instruction set");
}

/* Borrow a C-contiguous array of the given type. The caller releases the view in any case. */
static bool borrow(PyObject *array, Py_buffer *view, const char *format, int flags)
{
    return PyObject_GetBuffer(array, view, flags | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) == 0
           && require(strcmp(view->format, format) == 0 && view->len > 0,
                      "an array is empty or has the wrong type");
}

/* The same for None, or an array with as many elements as `image`. */
static bool borrow_like(const Py_buffer *image, PyObject *array, Py_buffer *view,
                        const char *format, int flags)
{
    return array == Py_None
           || (borrow(array, view, format, flags)
               && require(view->len / view->itemsize == image->len / image->itemsize,
                          "the arrays differ in size"));
}

static PyObject *ralm(PyObject *module, PyObject *args)
{
    const char *name;
    int variant;
    PyObject *arrays[4], *result = NULL;
    Py_buffer state = {0}, f = {0}, visible = {0}, out = {0};
    Sweep s = {0};
    Parameters *k = &s.k;
    if (PyArg_ParseTuple(args, "sOOOOip(ffffffffffpfff)", &name, &arrays[0], &arrays[1],
                         &arrays[2], &arrays[3], &s.iterations, &s.fresh, &k->a, &k->b,
                         &k->lambda, &k->r1, &k->r2, &k->r3, &k->gamma, &k->delta1, &k->delta2,
                         &k->epsilon, &k->isotropic, &k->scale[0], &k->scale[1], &k->scale[2])
        && find_variant(name, &variant) && borrow(arrays[0], &state, "f", PyBUF_WRITABLE)
        && borrow(arrays[1], &f, "f", 0) && borrow_like(&f, arrays[2], &visible, "?", 0)
        && borrow_like(&f, arrays[3], &out, "f", PyBUF_WRITABLE)
        && require((f.ndim == 2 || f.ndim == 3) && state.ndim == f.ndim + 1, "wrong dimensions")) {
        const int d = s.dimensions = f.ndim;
        s.slices = f.shape[0], s.rows = d == 3 ? f.shape[1] : 1, s.width = f.shape[d - 1];
        s.slots = state.shape[0] - 1, s.stride = state.shape[d];
        s.f = f.buf, s.visible = visible.buf, s.out = out.buf, s.state = state.buf;
        if (require((d == 2 || state.shape[1] == s.rows) && s.stride > padded(s.width)
                        && state.shape[d - 1] == SCALAR_FIELDS + d * VECTOR_FIELDS
                        && s.iterations > 0
                        && (s.slots >= s.slices || (s.fresh && s.slots - 3 >= s.iterations)),
                    "the state does not fit the image")) {
            RUN(ralm_sweep[variant](&s));
            result = Py_BuildValue("dd", s.change, s.size);
        }
    }
    PyBuffer_Release(&state), PyBuffer_Release(&f);
    PyBuffer_Release(&visible), PyBuffer_Release(&out);
    return result;
}

static PyMethodDef functions[] = {
    {"instruction_sets", instruction_sets, METH_NOARGS, NULL},
    {"ralm", ralm, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = functions};

PyMODINIT_FUNC PyInit__native(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module
        && (PyModule_AddIntMacro(module, SCALAR_FIELDS) || PyModule_AddIntMacro(module, VECTOR_FIELDS)
            || PyModule_AddIntConstant(module, "FIELD_U", U)
            || PyModule_AddIntConstant(module, "FIELD_N", SCALAR_FIELDS + N)))
        Py_CLEAR(module);
    return module;
}
