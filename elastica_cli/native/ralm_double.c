typedef double real;
#define SQRT sqrt
#include "ralm.h"

VARIANTS(ralm_double, sweep, Sweep);
