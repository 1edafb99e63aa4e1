typedef double real;
#define SQRT sqrt
#define INVERSE_SQRT(x) (1 / sqrt(x))
#include "ralm.h"

VARIANTS(ralm_double, sweep, Sweep);
