/* The arguments and the state of RALM's kernel. */
#ifndef ELASTICA_SOLVER_H
#define ELASTICA_SOLVER_H

#include "kernel.h"

/* RALM's fields: the scalar ones, then the vector ones' components along each axis in turn.
 * Then each pixel's pull towards f or its deviation, if either varies; and with a mask, the edge
 * weights. */
enum { F, U, H_SQUARED, MU3, W, SCALAR_FIELDS };
enum { Q, MU2, N, MU1, VECTOR_FIELDS };
enum { SPARE_SLOTS = 2, LONGEST_SCHEDULE = 32 };

typedef struct {
    double a, b, lambda, r1, r2, r3, gamma, delta1, delta2, epsilon;
} Parameters;

typedef struct {
    Parameters k;               /* Of the energy, and of every iteration unless there is */
    const Parameters *schedule; /* one for each. */
    int isotropic, dimensions;
    double scale[3];               /* On the differences along each axis of a volume. */
    ptrdiff_t slices, rows, width; /* The image. In two dimensions a slice is one row. */
    int sideways;                  /* A volume's slices follow its second axis, not its first. */
    const void *f;
    const unsigned char *visible; /* NULL: every pixel. */
    const void *fidelity;         /* A factor on lambda at each pixel, or NULL. */
    const void *deviation;        /* Or else the noise's at each pixel, or NULL. */
    void *state;
    ptrdiff_t slots, row_size, stride;
    ptrdiff_t lap; /* Kept by the sweep: a multiple of `slots` near the slices in flight. */
    int fresh; /* Start from u = f, whatever the state holds. */
    int last;  /* Only u is wanted, and the state is of no use afterwards. */
    int iterations;
    ptrdiff_t reports; /* For this many of the last iterations, return: */
    void *images;      /* u, */
    double *norms;     /* and |u - old u|^2 and |old u|^2. */
    void *energy;      /* For the density of E(u) after a last sweep, or NULL. */
} Sweep;

extern void (*const ralm_single[])(const Sweep *), (*const ralm_double[])(const Sweep *);

#endif
