/* A residual generator with constant gains: z+ = F z + L y + O u and r = V y - N z - Q u. */
#ifndef SYNTH_GENERATOR_H
#define SYNTH_GENERATOR_H

#include "signals.h"

typedef struct {
    synth_real v[SYNTH_ORDER + SYNTH_OUTPUTS + SYNTH_INPUTS]; /* z, the last readings that came, and u */
    int32_t wait;
} synth_generator;

#define SYNTH_HELD(generator) ((generator)->v + SYNTH_ORDER)

/* Leaves the residual in `findings`, and suspends the test until a missing reading is forgotten.
 * Returns whether one is missing now. The first state is p->generator_start. */
bool synth_generator_step(synth_generator *generator, const synth_parameters *p, const synth_real *y,
                          const synth_real *u, synth_findings *findings);

#endif
