/* The attack-robust remote side: a fault estimator that withstands forged packets. The alarm is the node's. */
#ifndef SYNTH_FAULT_ESTIMATOR_H
#define SYNTH_FAULT_ESTIMATOR_H

#include "signals.h"

typedef struct {
    int32_t wait;
#if SYNTH_ESTIMATES
    /* The state, which ends with the faults; the last accepted y; and u. */
    synth_real v[SYNTH_ESTIMATOR_STATES + SYNTH_OUTPUTS + SYNTH_INPUTS];
    int32_t strikes; /* implausible samples in a row */
    int32_t streak;  /* samples for which the suspect has been the only one */
    int suspect;
#endif
} synth_remote_method;

#endif
