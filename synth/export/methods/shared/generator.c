#include "generator.h"

bool synth_generator_step(synth_generator *generator, const synth_parameters *p, const synth_real *y,
                          const synth_real *u, synth_findings *findings)
{
    synth_real next[SYNTH_ROOM(SYNTH_ORDER)], *held = SYNTH_HELD(generator);
    bool missing = false;

    for (int i = 0; i < SYNTH_OUTPUTS; i++) {
        if (synth_is_missing(y[i])) {
            missing = true;
        } else {
            held[i] = y[i];
        }
    }
    synth_copy(held + SYNTH_OUTPUTS, u, SYNTH_INPUTS);
    SYNTH_APPLY(findings->evidence.residual, p, generator_output, generator->v);
    SYNTH_APPLY(next, p, generator_update, generator->v);
    synth_copy(generator->v, next, SYNTH_ORDER);

    if (missing) {
        generator->wait = p->settle;
        findings->suspended = true;
    } else if (generator->wait) {
        generator->wait--;
        findings->suspended = true;
    }
    return missing;
}
