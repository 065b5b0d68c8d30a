/* exp and log from the four operations alone, so that every IEEE 754 processor gives the same bits.
 * C libraries differ in the last place, and two copies of the IMM can amplify that until they part. */
#ifndef SYNTH_LOGARITHMS_H
#define SYNTH_LOGARITHMS_H

#include "numbers.h"

/* For x <= 0. What would be less than 1e-37 is 0. */
float synth_exp(float x);

/* For a positive x that is not subnormal, to the accuracy of float32. */
synth_real synth_log(synth_real x);

#endif
