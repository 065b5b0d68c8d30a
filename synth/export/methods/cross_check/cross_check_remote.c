#include "remote.h"

void synth_remote_method_start(synth_remote_method *method, const synth_parameters *p)
{
    synth_cross_checks_start(method, p);
}

void synth_remote_method_step(synth_remote_method *method, const synth_parameters *p,
                              const synth_received *received, const synth_known *known,
                              synth_findings *findings)
{
    synth_real y[SYNTH_OUTPUTS];
    synth_fill(y, synth_missing(), SYNTH_OUTPUTS);
    if (received->fresh) synth_copy(y, received->y, SYNTH_OUTPUTS);
    findings->suspended = !synth_cross_checks_step(method, p, y, known, &findings->evidence);
#if SYNTH_FAULTS > 1
    if (findings->evidence.exceeded) findings->isolated = synth_cross_checks_name(method, p, y);
#else
    findings->isolated = SYNTH_FAULTS - 1;
#endif
}
