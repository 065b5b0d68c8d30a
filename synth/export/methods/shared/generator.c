#include "generator.h"

#ifdef SYNTH_OPENING

/* The samples that give z begin with a packet, and lack no reading. */
static void gather(synth_generator *generator, const synth_parameters *p, bool fresh)
{
    if (!fresh && generator->taken == 0) return;
    synth_copy(generator->opening + generator->taken * SYNTH_KNOWN, SYNTH_HELD(generator), SYNTH_KNOWN);
    if (++generator->taken != SYNTH_OPENING) return;
    SYNTH_APPLY(generator->v, p, generator_opening, generator->opening);
    generator->wait = 0;
#if SYNTH_FIXED && SYNTH_OPENING > 1
    /* A state that the later sums have no room for is not taken. */
    if (!synth_confine(generator->v, p->generator_room, SYNTH_ORDER)) generator->taken = 0;
#endif
}

#endif

void synth_generator_start(synth_generator *generator, const synth_parameters *p)
{
#ifdef SYNTH_OPENING
    (void)generator, (void)p;
#else
    synth_copy(generator->v, p->generator_start, SYNTH_ORDER);
#endif
}

bool synth_generator_step(synth_generator *generator, const synth_parameters *p,
                          const synth_received *received, const synth_real *u, synth_findings *findings)
{
    const synth_real *y = received->y;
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
#ifdef SYNTH_OPENING
    if ((missing || received->gap) && (SYNTH_RESTARTS || generator->taken < SYNTH_OPENING)) {
        generator->taken = 0;
    }
    generator->starting = generator->taken < SYNTH_OPENING;
    if (generator->taken < SYNTH_OPENING) {
        if (!missing) gather(generator, p, received->fresh);
        synth_fill(findings->evidence.residual, 0, SYNTH_RESIDUALS);
        findings->suspended = true;
        return missing;
    }
#endif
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
