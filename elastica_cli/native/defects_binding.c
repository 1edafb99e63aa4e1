/* The Python functions that search for spikes. */
#include "binding.h"
#include "defects.h"

/* Lay the grid over the last two axes, and allocate its work. Return whether that was possible. */
static bool lay_cells(Cells *c, const Py_buffer *values)
{
    if (values->ndim < 2 || c->top < 0 || c->top >= CELL || c->left < 0 || c->left >= CELL)
        return false;
    c->values = values->buf;
    c->height = values->shape[values->ndim - 2], c->width = values->shape[values->ndim - 1];
    if (c->height < 3 || c->width < 3)
        return false;
    c->planes = values->len / sizeof(float) / (c->height * c->width);
    c->rows = (c->top + c->height + CELL - 1) / CELL;
    c->columns = (c->left + c->width + CELL - 1) / CELL;
    if (!holds(values, "f", c->planes * c->height * c->width))
        return false;
    c->stride = padded(c->columns * CELL) + 2 * LANES;
    c->work = PyMem_Calloc(WORK_LINES * c->stride, sizeof(float));
    return c->work || PyErr_NoMemory();
}

static PyObject *sum_cells(PyObject *module, PyObject *args)
{
    int variant;
    Py_buffer values = {0}, visible = {0}, sums = {0};
    Summing s = {0};
    Cells *c = &s.cells;
    if (!PyArg_ParseTuple(args, "O&O&O&nnO&", instruction_set, &variant, readable, &values,
                          readable, &visible, &c->top, &c->left, writable, &sums))
        return NULL;
    const bool fits = lay_cells(c, &values)
                      && (!visible.buf || holds(&visible, "?", c->planes * c->height * c->width))
                      && holds(&sums, "f", SUMS * c->planes * c->rows * c->columns);
    if (fits) {
        s.visible = visible.buf, s.sums = sums.buf;
        RUN(cell_summing[variant](&s));
    }
    PyMem_Free(c->work);
    return FINISH(fits, &values, &visible, &sums);
}

static PyObject *mark_ridges(PyObject *module, PyObject *args)
{
    int variant;
    Py_buffer values = {0}, least = {0}, chosen = {0};
    Ridges s = {0};
    Cells *c = &s.cells;
    if (!PyArg_ParseTuple(args, "O&O&O&nnO&", instruction_set, &variant, readable, &values,
                          readable, &least, &c->top, &c->left, writable, &chosen))
        return NULL;
    const bool fits = lay_cells(c, &values) && holds(&least, "f", c->planes * c->rows * c->columns)
                      && holds(&chosen, "?", c->planes * c->height * c->width);
    if (fits) {
        s.least = least.buf, s.chosen = chosen.buf;
        RUN(ridge_search[variant](&s));
    }
    PyMem_Free(c->work);
    return FINISH(fits, &values, &least, &chosen);
}

static PyMethodDef functions[] = {
    {"sum_cells", sum_cells, METH_VARARGS, NULL},
    {"mark_ridges", mark_ridges, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

int add_defects(PyObject *module) { return PyModule_AddFunctions(module, functions); }
