/* Parity relations that no plant within the tolerances can break, from any state.
 *
 * A test applies whenever all its readings are known. One that was missing, lost or before the start
 * costs only the tests that read it. The design's margins already cover rounding to float32. */
#ifndef SYNTH_RELATIONS_H
#define SYNTH_RELATIONS_H

#include "signals.h"

typedef struct {
    synth_real signals[SYNTH_OUTPUTS + SYNTH_INPUTS]; /* y, then the middle of the inputs that the plant may feel */
    synth_real unsure[SYNTH_ROOM(SYNTH_INPUTS)];      /* how far its input may be from that middle */
    synth_real silence;                               /* the bound on the transmission error */
} synth_sample;

typedef struct {
    synth_real fade; /* pole^n after n samples; 0 while the test is idle */
    synth_real level, box, bounds;
    synth_real sums[SYNTH_MOST_ROWS]; /* the residual, then each generator's share of the margin */
} synth_filter;

typedef struct {
    synth_sample history[SYNTH_HISTORY]; /* a ring whose newest entry is at `now` */
    synth_filter filters[SYNTH_ROWS_shapes];
    synth_real inputs[SYNTH_INPUT_LAG + 1][SYNTH_ROOM(SYNTH_INPUTS)]; /* the newest first */
    synth_real signal;                                                /* the last that was scheduled on */
    synth_real shares[SYNTH_GROUPS]; /* to read after a step: above 1 where a test of the group fired */
    int32_t age;                     /* samples since the last packet, up to the heartbeat */
    int now, inputs_seen;
} synth_relations;

void synth_relations_start(synth_relations *relations);
void synth_relations_step(synth_relations *relations, const synth_parameters *p, const synth_received *received,
                          const synth_known *known, synth_findings *findings);

#endif
