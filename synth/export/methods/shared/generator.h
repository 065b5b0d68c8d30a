/* A residual generator with constant gains: z+ = F z + L y + O u and r = V y - N z - Q u. */
#ifndef SYNTH_GENERATOR_H
#define SYNTH_GENERATOR_H

#include "signals.h"

#define SYNTH_KNOWN (SYNTH_OUTPUTS + SYNTH_INPUTS)

typedef struct {
    synth_real v[SYNTH_ORDER + SYNTH_KNOWN]; /* z, the last readings that came, and u */
    int32_t wait;
#ifdef SYNTH_OPENING /* z is taken from the readings and inputs of this many samples */
    synth_real opening[SYNTH_OPENING * SYNTH_KNOWN];
    uint8_t taken;
    bool starting; /* to read after a step: it gave no residual, as z was still unknown */
#endif
} synth_generator;

#define SYNTH_HELD(generator) ((generator)->v + SYNTH_ORDER)

/* The state must be zeros. */
void synth_generator_start(synth_generator *generator, const synth_parameters *p);

/* Leaves the residual in `findings`, and suspends the test until z is known and a missing reading is
 * forgotten. Returns whether one is missing now. */
bool synth_generator_step(synth_generator *generator, const synth_parameters *p,
                          const synth_received *received, const synth_real *u, synth_findings *findings);

#endif
