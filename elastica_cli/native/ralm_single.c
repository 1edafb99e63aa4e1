typedef float real;
#define SQRT sqrtf
#include "ralm.h"

VARIANTS(ralm_single, sweep, Sweep);
