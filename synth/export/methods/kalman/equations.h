/* The plant's equations and their Jacobians, in absolute values. equations.c is generated from the case. */
#ifndef SYNTH_EQUATIONS_H
#define SYNTH_EQUATIONS_H

#include "numbers.h"

/* Each takes v = [x; u; d; f]. `slopes` gets the derivatives by v, row by row, unless it is NULL. */

/* The states' derivatives or, if the plant is discrete, their next values. */
void synth_rates(synth_real *out, synth_real *slopes, const synth_real *v, const synth_parameters *p);

void synth_readings(synth_real *out, synth_real *slopes, const synth_real *v, const synth_parameters *p);

#endif
