/* The remote side filters the samples that arrive and names the fault. It also tests, unless the node does.
 *
 * From the sample before an alarm on, each fault is fitted to the innovations as a step of unknown size and
 * of one of SYNTH_AGES ages. A fault is named if it explains them, and no other does. */
#ifndef SYNTH_KALMAN_REMOTE_H
#define SYNTH_KALMAN_REMOTE_H

#include "kalman_filter.h"

#if defined(SYNTH_LEARNS_START) || defined(SYNTH_EXTENDED)
#define SYNTH_KALMAN_WAITS 1
#else
#define SYNTH_KALMAN_WAITS 0
#endif

typedef struct {
    synth_kalman filter; /* filter.v begins with the state as predicted for the next step */
#if SYNTH_KALMAN_WAITS && !SYNTH_TRIGGER_PERIODIC
    int32_t age; /* samples since the start, up to the number that the node spends on it */
#endif
#if SYNTH_FAULTS > 1
    synth_candidate suspects[SYNTH_FAULTS * SYNTH_AGES];
    synth_real energy, count; /* of the whitened innovations during this alarm; count is 0 between alarms */
    synth_real quiet[SYNTH_OUTPUTS]; /* the whitened innovation of the last sample without an alarm */
    int quiet_readings;              /* how many of those count: all, or none if it had a gap */
#endif
} synth_remote_method;

#endif
