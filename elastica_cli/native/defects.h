/* The arguments of the routines that search for spikes. */
#ifndef ELASTICA_DEFECTS_H
#define ELASTICA_DEFECTS_H

#include "kernel.h"

enum { CELL = 8 };
enum { SUMS = 4 }; /* For each cell: a count, values, and roots of steps across and down. */

/* Planes, and a grid of square cells over each. */
typedef struct {
    const float *values;
    ptrdiff_t planes, height, width;
    ptrdiff_t top, left; /* Where a plane starts within its first cell. */
    ptrdiff_t rows, columns;
    float *work; /* WORK_LINES lines of zeros. */
    ptrdiff_t stride; /* Of those lines: the cells' width, and two vectors more. */
} Cells;

enum { WORK_LINES = 7 };

typedef struct {
    Cells cells;
    const unsigned char *visible; /* NULL: all. */
    float *sums;                  /* With the axes (SUMS, plane, row, column). */
} Summing;

typedef struct {
    Cells cells;
    const float *least; /* For each cell, the height that a ridge must exceed. */
    unsigned char *chosen;
} Ridges;

extern void (*const cell_summing[])(const Summing *), (*const ridge_search[])(const Ridges *);

#endif
