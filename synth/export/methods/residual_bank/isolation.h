/* A bank of residuals, and the fault that those which fire leave as the only suspect. */
#ifndef SYNTH_ISOLATION_H
#define SYNTH_ISOLATION_H

#include "envelope.h"

typedef struct {
    synth_envelope bank;
    uint16_t ruled_out[SYNTH_FAULTS]; /* to read after a step: for how many more samples; 0 for a suspect */
} synth_remote_method;

#endif
