/* This variant is built apart, as it may take another inverse square root. */
#define WIDEST
#include "single.h"

#include "ralm.h"

FOR_AVX512 void ralm_single_avx512(const Sweep *task) { sweep(task); }
