#include "node.h"

void synth_node_method_start(synth_node_method *method, const synth_parameters *p)
{
    synth_copy(method->v, p->filter_start, SYNTH_STATES);
#ifdef SYNTH_WAITS
    method->wait = p->startup;
#endif
}

bool synth_node_method_step(synth_node_method *method, const synth_parameters *p, const synth_real *y,
                            const synth_known *known, synth_evidence *evidence)
{
    synth_real next[SYNTH_STATES], *u = method->v + SYNTH_STATES, *held = u + SYNTH_INPUTS;
    bool was_alarmed = evidence->exceeded;

    synth_copy(u, known->u, SYNTH_INPUTS);
    for (int i = 0; i < SYNTH_OUTPUTS; i++) {
        if (synth_is_missing(y[i])) {
            if (method->wait < p->recovery) method->wait = p->recovery;
        } else {
            held[i] = y[i];
        }
    }
    SYNTH_APPLY(evidence->residual, p, filter_output, method->v);
    SYNTH_APPLY(next, p, filter_update, method->v);
    synth_copy(method->v, next, SYNTH_STATES);

    evidence->statistic = synth_sum_of_squares(evidence->residual, SYNTH_OUTPUTS);
    evidence->threshold = p->threshold;
    evidence->exceeded = method->wait == 0 && evidence->statistic > evidence->threshold;
    if (method->wait != 0) method->wait--;
    return evidence->exceeded || was_alarmed;
}
