#include "remote.h"

#if SYNTH_ISOLATES
/* The only fault that is not ruled out, or -1. */
static int isolate(synth_remote_method *method, const synth_parameters *p, const synth_received *received)
{
    int suspects = 0, last = -1;
    for (int fault = 0; fault < SYNTH_FAULTS; fault++) {
        if (method->ruled_out[fault] != 0) method->ruled_out[fault]--;
    }
    for (int group = 0; group < SYNTH_GROUPS; group++) {
        bool fired = method->relations.shares[group] > 1, *pending = &method->pending[group];
        /* A lost packet could blame the wrong fault, so firing that begins in silence waits for the next. */
        bool counts = received->fresh ? fired || (*pending && !received->gap) : fired && method->counted[group];
        method->counted[group] = counts;
        *pending = !received->fresh && (*pending || fired);
        for (int fault = 0; counts && fault < SYNTH_FAULTS; fault++) {
            if (p->ignores[group * SYNTH_FAULTS + fault]) method->ruled_out[fault] = p->isolation_memory;
        }
    }
    for (int fault = 0; fault < SYNTH_FAULTS; fault++) {
        if (method->ruled_out[fault] != 0) continue;
        suspects++;
        last = fault;
    }
    return suspects == 1 ? last : -1;
}
#endif

void synth_remote_method_start(synth_remote_method *method, const synth_parameters *p)
{
    (void)p;
    synth_relations_start(&method->relations);
}

void synth_remote_method_step(synth_remote_method *method, const synth_parameters *p,
                              const synth_received *received, const synth_known *known,
                              synth_findings *findings)
{
    synth_relations_step(&method->relations, p, received, known, findings);
#if SYNTH_ISOLATES
    findings->isolated = isolate(method, p, received);
#endif
}
