/* The smallest method: an observer on the held measurement, with a constant limit on its residual's norm. */
#ifndef SYNTH_EXAMPLE_H
#define SYNTH_EXAMPLE_H

#include "signals.h"

typedef struct {
    synth_real v[SYNTH_STATES + SYNTH_INPUTS + SYNTH_OUTPUTS]; /* the state, then this step's u and y */
} synth_remote_method;

#endif
