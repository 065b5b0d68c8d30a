/* No alarms at start-up, or while a filter recovers from missing readings. Both ends keep this count. */
#ifndef SYNTH_BLACKOUT_H
#define SYNTH_BLACKOUT_H

#include "signals.h"

/* Moves on one step, and returns whether it is suspended. `wait` starts at p->startup. */
bool synth_black_out(int32_t *wait, const synth_parameters *p, bool missing);

#endif
