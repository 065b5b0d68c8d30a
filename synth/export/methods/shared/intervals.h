/* Readings that are known only to lie in an interval: censored ones, and those a trigger held back. */
#ifndef SYNTH_INTERVALS_H
#define SYNTH_INTERVALS_H

#include "gaussian.h"
#include "signals.h"
#include "truncated.h"

typedef struct {
    synth_real log_likelihood;
    synth_real score;       /* its derivative by a shift of the reading */
    synth_real information; /* minus its second derivative */
    synth_real variance;    /* of the reading, before it was seen */
    synth_real Pc[SYNTH_FILTER_STATES];
} synth_observation;

/* Takes in that c x + v lies between `low` and `high`, by matching the mean and the covariance.
 * With equal ends this is the Kalman update. */
void synth_observe(synth_observation *out, synth_real *x, synth_real *P, const synth_real *c, synth_real noise,
                   synth_real low, synth_real high);

/* The least box around what the trigger does not send, given the last packet or the prediction. */
void synth_silent_box(const synth_parameters *p, const synth_real *reference, synth_real *low, synth_real *high);

#endif
