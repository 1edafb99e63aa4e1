/* What a routine's Python function needs: borrowing and checking arrays, and releasing the GIL. */
#ifndef ELASTICA_BINDING_H
#define ELASTICA_BINDING_H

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

/* Converters for PyArg_ParseTuple. The first gives an index in the tables of variants. The others
 * borrow an array, unless None, and give it back if a later argument fails. */
int instruction_set(PyObject *name, void *variant);
int cropped(PyObject *array, void *view);
int readable(PyObject *array, void *view);
int writable(PyObject *array, void *view);

static inline bool holds(const Py_buffer *view, const char *format, ptrdiff_t count)
{
    return view->buf && strcmp(view->format, format) == 0 && view->len == count * view->itemsize;
}

/* Give back the arrays. Return None if they fitted and the routine ran, and else an error. */
#define FINISH(fits, ...) finish(fits, (Py_buffer *[]){__VA_ARGS__, NULL})
PyObject *finish(bool fits, Py_buffer **views);

/* Each group of routines adds its functions and constants to the module, and returns 0. */
int add_solver(PyObject *module), add_filters(PyObject *module), add_samples(PyObject *module);
int add_blocks(PyObject *module), add_ranges(PyObject *module), add_defects(PyObject *module);

#endif
