/* The attack-robust node: a chi-square test of a residual that no disturbance reaches. */
#ifndef SYNTH_DECOUPLED_ALARM_H
#define SYNTH_DECOUPLED_ALARM_H

#include "signals.h"

typedef struct {
    synth_real v[SYNTH_DETECTOR_STATES + SYNTH_OUTPUTS + SYNTH_INPUTS]; /* the state, the last whole y, and u */
    int32_t wait;
    bool exceeded; /* at the step before */
} synth_node_method;

#endif
