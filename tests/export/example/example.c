#include "remote.h"

void synth_remote_method_start(synth_remote_method *method, const synth_parameters *p)
{
    synth_copy(method->v, p->observer_start, SYNTH_STATES);
}

void synth_remote_method_step(synth_remote_method *method, const synth_parameters *p,
                              const synth_received *received, const synth_known *known,
                              synth_findings *findings)
{
    synth_evidence *evidence = &findings->evidence;
    synth_real next[SYNTH_STATES], *u = method->v + SYNTH_STATES, *y = u + SYNTH_INPUTS;

    findings->suspended = synth_any_missing(received->y, SYNTH_OUTPUTS);
    if (!findings->suspended) synth_copy(y, received->y, SYNTH_OUTPUTS);
    synth_copy(u, known->u, SYNTH_INPUTS);

    SYNTH_APPLY(evidence->residual, p, observer_output, method->v);
    SYNTH_APPLY(next, p, observer_update, method->v);
    synth_copy(method->v, next, SYNTH_STATES);

    evidence->statistic = synth_sum_of_squares(evidence->residual, SYNTH_OUTPUTS);
    evidence->threshold = p->threshold;
    evidence->exceeded = evidence->statistic > evidence->threshold;
}
