/* Outputs that wrap, such as a shaft's angle. The node counts their turns, so that a method sees no wrap.
 * Beyond 16 turns it takes whole turns off, to keep its precision, and both ends start their method afresh. */
#ifndef SYNTH_TURNS_H
#define SYNTH_TURNS_H

#include "signals.h"

typedef struct {
    synth_real last[SYNTH_OUTPUTS], rate[SYNTH_OUTPUTS];
    uint32_t age[SYNTH_OUTPUTS]; /* samples since `last` */
    bool seen[SYNTH_OUTPUTS];
} synth_turns;

SYNTH_BEGIN_DECLARATIONS

/* For the node, once per sample: adds the turns to `y`. Returns whether to start afresh. */
bool synth_turns_count(synth_turns *turns, const synth_real *period, synth_real *y);

/* For the remote side, once per sample: whether the node has started afresh, or may have done so unheard. */
bool synth_turns_jumped(synth_turns *turns, const synth_real *period, const synth_received *received);

SYNTH_END_DECLARATIONS

#endif
