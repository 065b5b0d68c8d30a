/* No alarms at start-up, or while a filter recovers from missing readings. Both ends keep this count. */
#ifndef SYNTH_BLACKOUT_H
#define SYNTH_BLACKOUT_H

#include "signals.h"

typedef struct {
    int32_t wait;
#ifdef SYNTH_LEARNS_START
    int32_t unlearnt; /* samples until the node has learnt the state */
#endif
} synth_blackout;

void synth_blackout_start(synth_blackout *blackout, const synth_parameters *p);

/* Moves on one step, and returns whether it is suspended. */
bool synth_black_out(synth_blackout *blackout, const synth_parameters *p, bool missing);

#endif
