/* The Python function for RALM. */
#include "binding.h"
#include "solver.h"

enum { NUMBERS = sizeof(Parameters) / sizeof(double) };

static PyObject *ralm(PyObject *module, PyObject *args)
{
    int variant;
    Py_buffer state = {0}, f = {0}, visible = {0}, fidelity = {0}, deviation = {0};
    Py_buffer images = {0}, norms = {0}, energy = {0}, schedule = {0};
    Sweep s = {0};
    Parameters *k = &s.k;
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&O&O&O&O&O&ippp(ddddddddddpddd)", instruction_set,
                          &variant, writable, &state, readable, &f, readable, &visible,
                          readable, &fidelity, readable, &deviation, readable, &schedule,
                          writable, &images, writable, &norms, writable, &energy,
                          &s.iterations, &s.fresh, &s.last, &s.sideways,
                          &k->a, &k->b, &k->lambda, &k->r1, &k->r2, &k->r3, &k->gamma, &k->delta1,
                          &k->delta2, &k->epsilon, &s.isotropic, &s.scale[0], &s.scale[1],
                          &s.scale[2]))
        return NULL;
    const int d = s.dimensions = f.ndim;
    bool fits = (d == 2 || d == 3) && f.len > 0 && state.ndim == d + 1 && norms.ndim == 2
                && (d == 3 || !s.sideways);
    if (fits) {
        s.slices = f.shape[s.sideways], s.rows = d == 3 ? f.shape[!s.sideways] : 1;
        s.width = f.shape[d - 1];
        s.slots = state.shape[0] - SPARE_SLOTS, s.stride = state.shape[d];
        s.reports = norms.shape[0];
        s.f = f.buf, s.visible = visible.buf, s.fidelity = fidelity.buf, s.state = state.buf;
        s.deviation = deviation.buf, s.schedule = schedule.buf;
        s.images = images.buf, s.norms = norms.buf, s.energy = energy.buf;
        const int vectors = VECTOR_FIELDS + (s.visible != NULL);
        s.row_size = (SCALAR_FIELDS + (s.fidelity || s.deviation) + d * vectors) * s.stride;
        const char *real = f.itemsize == sizeof(float) ? "f" : "d";
        const ptrdiff_t pixels = s.slices * s.rows * s.width;
        fits = holds(&f, real, pixels) && (!s.visible || holds(&visible, "?", pixels))
               && (!s.fidelity || (holds(&fidelity, real, pixels) && !s.deviation && !s.schedule))
               && (!s.deviation || holds(&deviation, real, pixels))
               && (!s.schedule || (s.iterations <= LONGEST_SCHEDULE
                                   && holds(&schedule, "d", s.iterations * NUMBERS)))
               && holds(&images, real, s.reports * pixels) && holds(&norms, "d", 2 * s.reports)
               && (!s.energy || (s.last && holds(&energy, real, pixels)))
               && holds(&state, real, state.shape[0] * s.rows * s.row_size)
               && s.stride > padded(s.width) && s.iterations >= s.reports
               && (s.slots >= s.slices || (s.fresh && s.slots - 3 >= s.iterations));
    }
    if (fits) {
        RUN((f.itemsize == sizeof(float) ? ralm_single : ralm_double)[variant](&s));
    }
    return FINISH(fits, &state, &f, &visible, &fidelity, &deviation, &schedule, &images, &norms,
                  &energy);
}

static PyMethodDef functions[] = {{"ralm", ralm, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};

int add_solver(PyObject *module)
{
    return PyModule_AddFunctions(module, functions) || PyModule_AddIntMacro(module, SCALAR_FIELDS)
           || PyModule_AddIntMacro(module, VECTOR_FIELDS)
           || PyModule_AddIntMacro(module, SPARE_SLOTS)
           || PyModule_AddIntConstant(module, "FIELD_N", SCALAR_FIELDS + N);
}
