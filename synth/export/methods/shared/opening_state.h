/* The memory of opening.h. */
#ifndef SYNTH_OPENING_STATE_H
#define SYNTH_OPENING_STATE_H

#include "signals.h"

/* Unconfirmed: the state was handed over during a silence, which may yet turn out to have hidden a loss. */
typedef enum { SYNTH_OPENING_OVER, SYNTH_OPENING_LEARNING, SYNTH_OPENING_UNCONFIRMED } synth_opening_phase;

typedef struct {
    synth_real x[SYNTH_FILTER_STATES], P[SYNTH_FILTER_STATES * SYNTH_FILTER_STATES];
    synth_real U[SYNTH_FILTER_STATES * SYNTH_FILTER_STATES]; /* the square root of the start's error, beside P */
    synth_opening_phase phase;
} synth_opening;

#endif
