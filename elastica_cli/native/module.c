/* The Python module: it picks an instruction set, and lends arrays to the routines. */
#include "binding.h"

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

int instruction_set(PyObject *name, void *variant)
{
    for (int i = best_instruction_set(); PyUnicode_Check(name) && i >= 0; i--)
        if (PyUnicode_CompareWithASCIIString(name, NAMES[i]) == 0)
            return *(int *)variant = i, true;
    PyErr_SetString(PyExc_ValueError, "this processor has no such instruction set");
    return false;
}

static int borrow(PyObject *array, Py_buffer *view, int flags)
{
    if (array == NULL)
        PyBuffer_Release(view);
    else if (array != Py_None && PyObject_GetBuffer(array, view, flags | PyBUF_FORMAT))
        return 0;
    return Py_CLEANUP_SUPPORTED;
}

enum { WHOLE = PyBUF_C_CONTIGUOUS, WRITABLE = WHOLE | PyBUF_WRITABLE };
int cropped(PyObject *array, void *view) { return borrow(array, view, PyBUF_STRIDES); }
int readable(PyObject *array, void *view) { return borrow(array, view, WHOLE); }
int writable(PyObject *array, void *view) { return borrow(array, view, WRITABLE); }

PyObject *finish(bool fits, Py_buffer **views)
{
    while (*views)
        PyBuffer_Release(*views++);
    if (!fits && !PyErr_Occurred())
        PyErr_SetString(PyExc_ValueError, "the arrays do not fit together");
    return fits ? Py_NewRef(Py_None) : NULL;
}

static PyMethodDef functions[] = {
    {"instruction_sets", instruction_sets, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = functions,
};

PyMODINIT_FUNC PyInit__native(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module
        && (add_solver(module) || add_filters(module) || add_blocks(module) || add_ranges(module)
            || add_defects(module) || add_samples(module)))
        Py_CLEAR(module);
    return module;
}
