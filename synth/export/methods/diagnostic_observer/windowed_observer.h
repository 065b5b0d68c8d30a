/* The diagnostic observer, judged by its residual's RMS over a window. */
#ifndef SYNTH_WINDOWED_OBSERVER_H
#define SYNTH_WINDOWED_OBSERVER_H

#include "generator.h"

/* Two rings, each scaled so that its norm is what the test needs. */
typedef struct {
    synth_generator generator;
    synth_real residuals[SYNTH_WINDOW * SYNTH_RESIDUALS];
    synth_real inputs[SYNTH_ROOM(SYNTH_WINDOW * SYNTH_INPUTS)];
    int slot;
} synth_remote_method;

#endif
