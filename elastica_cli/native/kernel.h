/* What the kernel's routines share: one build for each instruction set. */
#ifndef ELASTICA_KERNEL_H
#define ELASTICA_KERNEL_H

#include <stdbool.h>
#include <stddef.h>

enum { LANES = 16 }; /* Rows are padded to whole vectors of the widest kind. */
enum { SIDE = 8 };   /* Of a DCT block. */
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

/* Before such a loop: two vectors a pass. Each fills the waits in the other's chain of steps. */
#if defined(__GNUC__) && !defined(__clang__)
#define IN_PAIRS _Pragma("GCC unroll 2")
#else
#define IN_PAIRS
#endif

/* One such loop over the lanes of a vector. Unrolled first, it would be vectorised the wrong way. */
#if defined(__GNUC__) && !defined(__clang__)
#define ACROSS_LANES(i) _Pragma("GCC unroll 1") VECTORISED for (int i = 0; i < LANES; i++)
#else
#define ACROSS_LANES(i) VECTORISED for (int i = 0; i < LANES; i++)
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

#endif
