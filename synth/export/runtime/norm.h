/* The Euclidean norm, apart from numbers.h because a square root costs flash. */
#ifndef SYNTH_NORM_H
#define SYNTH_NORM_H

#include "numbers.h"

/* In fixed point the entries share one unit, and the result is rounded up. */
synth_real synth_norm(const synth_real *values, int count);

#endif
