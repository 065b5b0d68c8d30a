/* The standard Gaussian restricted to an interval, in float32 and without erfcf. */
#ifndef SYNTH_TRUNCATED_H
#define SYNTH_TRUNCATED_H

#include "logarithms.h"

#define SYNTH_LOG_ROOT_TWO_PI 0.9189385f
#define SYNTH_ENDLESS 1e30f /* stands for infinity */

typedef struct {
    float log_probability, mean, variance;
} synth_moments;

/* Of t ~ N(0, 1) given a < t < b. Holds far into the tails and for narrow intervals. */
void synth_truncate(synth_moments *out, float a, float b);

#endif
