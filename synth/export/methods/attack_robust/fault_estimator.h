/* The attack-robust remote side: a fault estimator that withstands forged packets. The alarm is the node's. */
#ifndef SYNTH_FAULT_ESTIMATOR_H
#define SYNTH_FAULT_ESTIMATOR_H

#include "blackout.h"

typedef struct {
    synth_blackout blackout;
#if SYNTH_ESTIMATES
    /* The state, which ends with the faults; the last accepted y; and u. */
    synth_real v[SYNTH_ESTIMATOR_STATES + SYNTH_OUTPUTS + SYNTH_INPUTS];
    int32_t strikes; /* implausible samples in a row */
    int32_t streak;  /* samples for which the suspect has been the only one */
    int suspect;
#ifdef SYNTH_ESTIMATOR_LEARNS
    synth_real U[SYNTH_ESTIMATOR_STATES * SYNTH_ESTIMATOR_STATES]; /* the square root of the start's error */
    bool learning;                                                 /* U is in use */
    int32_t age; /* corrections since the start, up to the parameter `estimator_learning` */
#endif
#endif
} synth_remote_method;

#endif
