/* A node that tests every sample in fixed point, with the steady Kalman filter alone.
 * It sends each alarmed sample and the one that ends an alarm. */
#ifndef SYNTH_KALMAN_FIXED_H
#define SYNTH_KALMAN_FIXED_H

#include "signals.h"

typedef struct {
    synth_real v[SYNTH_STATES + SYNTH_INPUTS + SYNTH_OUTPUTS]; /* the predicted state, then u and y */
    int32_t wait; /* samples until the filter has forgotten its start or a missing reading, and may alarm */
} synth_node_method;

#endif
