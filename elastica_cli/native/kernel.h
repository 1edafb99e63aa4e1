/* What the kernel's routines share: their arguments, and one build for each instruction set. */
#ifndef ELASTICA_KERNEL_H
#define ELASTICA_KERNEL_H

#include <stdbool.h>
#include <stddef.h>

enum { LANES = 16 }; /* Rows are padded to whole vectors of the widest kind. */
enum { BASELINE, AVX2, AVX512, INSTRUCTION_SETS };

#ifdef _MSC_VER
#define INLINE static __forceinline
#else
#define INLINE static inline __attribute__((always_inline))
#endif

/* A loop whose passes are independent, which the compiler cannot prove within one buffer. */
#if defined(__clang__)
#define VECTORISED _Pragma("clang loop vectorize(assume_safety)")
#elif defined(__GNUC__)
#define VECTORISED _Pragma("GCC ivdep")
#else
#define VECTORISED __pragma(loop(ivdep))
#endif

/* Within such a loop, a local array must have constant indices, so that it becomes registers. Left
 * in memory, it would be shared by all lanes. So short inner loops are written out with this. */
#define WITH(i, value, ...) { enum { i = value }; __VA_ARGS__; }

#if defined(__x86_64__) && defined(__GNUC__)
#define X86_VARIANTS
#define FOR_AVX2 __attribute__((target("avx2,fma")))
#define FOR_AVX512 __attribute__((target("avx512f,avx512vl,avx512bw,avx512dq,fma")))
#else
#define FOR_AVX2
#define FOR_AVX512
#endif

/* Compile the inline function `body` for each instruction set, as the table `name`. */
#define VARIANTS(name, body, Task)                                         \
    static void name##_baseline(const Task *task) { body(task); }          \
    FOR_AVX2 static void name##_avx2(const Task *task) { body(task); }     \
    FOR_AVX512 static void name##_avx512(const Task *task) { body(task); } \
    void (*const name[])(const Task *) = {name##_baseline, name##_avx2, name##_avx512}

INLINE ptrdiff_t padded(ptrdiff_t width) { return (width + LANES - 1) / LANES * LANES; }

/* RALM's fields: the scalar ones, then the vector ones' components along each axis in turn.
 * Then, if lambda varies, each pixel's pull towards f; and with a mask, the edge weights. */
enum { F, U, THRESHOLD, MU3, W, SCALAR_FIELDS };
enum { Q, MU2, N, MU1, VECTOR_FIELDS };
enum { SPARE_SLOTS = 2 };

typedef struct {
    double a, b, lambda, r1, r2, r3, gamma, delta1, delta2, epsilon;
    int isotropic;
    double scale[3]; /* On the differences along each axis of a volume. */
} Parameters;

typedef struct {
    Parameters k;
    int dimensions;
    ptrdiff_t slices, rows, width; /* The image. In two dimensions a slice is one row. */
    const void *f;
    const unsigned char *visible; /* NULL: every pixel. */
    const void *fidelity;         /* A factor on lambda at each pixel, or NULL. */
    void *state;
    ptrdiff_t slots, row_size, stride;
    int fresh; /* Start from u = f, whatever the state holds. */
    int last;  /* Only u is wanted, and the state is of no use afterwards. */
    int iterations;
    ptrdiff_t reports; /* For this many of the last iterations, return: */
    void *images;      /* u, */
    double *norms;     /* and |u - old u|^2 and |old u|^2. */
    void *energy;      /* For the density of E(u) after a last sweep, or NULL. */
} Sweep;

extern void (*const ralm_single[])(const Sweep *), (*const ralm_double[])(const Sweep *);

enum { SIDE = 8, SHRINKAGE_ROWS = 90 };

typedef struct {
    ptrdiff_t height, width;
    const float *noisy;
    const float *guide;          /* For Wiener gains. NULL: a hard threshold. */
    const float *levels;         /* For each coefficient, the power at which half is kept. */
    const float *factors;        /* On the levels, for each block; 0 leaves it out. NULL: 1. */
    float *sums, *weights;       /* Each block's pixels and weight are added to these. */
    float *work;
    ptrdiff_t stride;
} Shrinkage;

extern void (*const sliding_dct[])(const Shrinkage *);

/* The group filter is written with the vector types of GCC and Clang. */
#ifdef __GNUC__
#define HAS_VECTORS
#endif
enum { PATCH = 6, MEMBERS = 32, MARGIN = 12 };

typedef struct {
    ptrdiff_t channels, height, width;      /* With the margins. */
    const float *matched, *means, *spreads; /* One channel, and the moments of its patches. */
    const float *pilot, *noisy;
    float *sums, *weights;
    ptrdiff_t count;
    const int *references;
    const float *noises; /* For each channel and reference. */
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

#endif
