#include "single.h"

#include "ralm.h"

static void ralm_single_baseline(const Sweep *task) { sweep(task); }
FOR_AVX2 static void ralm_single_avx2(const Sweep *task) { sweep(task); }
void (*const ralm_single[])(const Sweep *) = {ralm_single_baseline, ralm_single_avx2,
                                              ralm_single_avx512};
