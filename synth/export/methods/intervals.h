/* Readings that are known only to lie in an interval: censored ones, and those a trigger held back. */
#ifndef SYNTH_INTERVALS_H
#define SYNTH_INTERVALS_H

#include "gaussian.h"
#include "signals.h"
#include "truncated.h"

typedef struct {
    float log_likelihood;
    float score;       /* its derivative by a shift of the reading */
    float information; /* minus its second derivative */
    float variance;    /* of the reading, before it was seen */
    float Pc[SYNTH_FILTER_STATES];
} synth_observation;

/* Takes in that c x + v lies between `low` and `high`, by matching the mean and the covariance.
 * With equal ends this is the Kalman update. */
void synth_observe(synth_observation *out, float *x, float *P, const float *c, float noise, float low, float high);

/* The least box around what the trigger does not send, given the last packet or the prediction. */
void synth_silent_box(const synth_parameters *p, const float *reference, float *low, float *high);

#endif
