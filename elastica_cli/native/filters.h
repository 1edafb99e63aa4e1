/* The arguments of the filters' routines. */
#ifndef ELASTICA_FILTERS_H
#define ELASTICA_FILTERS_H

#include "kernel.h"

enum { SHRINKAGE_ROWS = 90 };

typedef struct {
    ptrdiff_t height, width;
    const float *noisy;
    const float *guide;          /* For Wiener gains. NULL: a hard threshold. */
    const float *levels;         /* For each coefficient, the power at which half is kept. */
    const float *factors;        /* On the levels, for each block; 0 leaves it out. NULL: 1. */
    float *sums, *weights;       /* Each block's pixels and weight are added to these. */
    float *work;
    ptrdiff_t stride;
    ptrdiff_t top, step;         /* Which rows have blocks; see the twin. */
} Shrinkage;

extern void (*const sliding_dct[])(const Shrinkage *);

/* The group filter is written with the vector types of GCC and Clang. */
#ifdef __GNUC__
#define HAS_VECTORS
#endif
/* setup.py defines these from group_sizes.py. */
enum { PATCH = GROUP_PATCH, MEMBERS = GROUP_MEMBERS, LENT = GROUP_LENT, WINDOW = GROUP_WINDOW };
enum { VECTOR = GROUP_VECTOR, SKEW = GROUP_SKEW, SLOTS = GROUP_SLOTS, MARGIN = GROUP_MARGIN };

typedef struct {
    ptrdiff_t channels, height, width;      /* With the margins. */
    const float *matched, *means, *spreads; /* One channel, and the moments of its patches. */
    const float *pilot, *noisy;
    float *sums, *weights;
    ptrdiff_t count;
    const int *references;
    const float *noises; /* For each reference. */
    const float *taper;  /* Along a side of a patch. */
    float tolerance, distrust, guidance;
    int most_rank;
} Grouping;

typedef struct {
    ptrdiff_t width, count; /* So many patches from the first pixel on, across the rows' ends. */
    const float *image, *barred;
    float *means, *spreads;
} Moments;

extern void (*const grouping[])(const Grouping *), (*const patch_moments[])(const Moments *);

typedef struct {
    const float *source;
    ptrdiff_t height, width, stride;
    float *target;
    ptrdiff_t rows, columns;
    ptrdiff_t top, left; /* Where the larger plane starts, from the smaller one's doubled corner. */
    float *line;         /* Room for three of the source's rows and two more values. */
} Resizing;

extern void (*const halving[])(const Resizing *), (*const doubling[])(const Resizing *);

typedef struct {
    const float *source;
    ptrdiff_t height, width, stride;
    float *target; /* Of the source's shape. */
    const float *taps;
    ptrdiff_t count; /* Of the taps along an axis. */
    float *line;     /* Room for a row and twice the count. */
} Convolution;

extern void (*const separable_convolution[])(const Convolution *);
extern void (*const even_convolution[])(const Convolution *);

#endif
