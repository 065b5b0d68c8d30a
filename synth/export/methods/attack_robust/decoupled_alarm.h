/* The attack-robust node: a chi-square test of a residual that no disturbance reaches. */
#ifndef SYNTH_DECOUPLED_ALARM_H
#define SYNTH_DECOUPLED_ALARM_H

#include "blackout.h"

typedef struct {
    synth_real v[SYNTH_DETECTOR_STATES + SYNTH_OUTPUTS + SYNTH_INPUTS]; /* the state, the last whole y, and u */
    synth_blackout blackout;
#ifdef SYNTH_LEARNS_START
    synth_real U[SYNTH_DETECTOR_STATES * SYNTH_DETECTOR_STATES]; /* the square root of the start's error */
    bool learning;                                               /* U is in use */
    int32_t age; /* corrections since the start, up to the parameter `learning` */
#endif
    bool exceeded; /* at the step before */
} synth_node_method;

#endif
