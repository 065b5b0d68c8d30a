#include "blackout.h"
#include "node.h"
#include "overload.h"

#define ORDER SYNTH_DETECTOR_STATES

static void start_filter(synth_real *v, const synth_parameters *p)
{
    synth_copy(v, p->detector_start, ORDER);
    synth_copy(v + ORDER, p->detector_first_y, SYNTH_OUTPUTS);
}

void synth_node_method_start(synth_node_method *method, const synth_parameters *p)
{
    start_filter(method->v, p);
    method->wait = p->startup;
}

bool synth_node_method_step(synth_node_method *method, const synth_parameters *p, const synth_real *y,
                            const synth_known *known, synth_evidence *evidence)
{
    synth_real next[SYNTH_ROOM(ORDER)], *v = method->v;
    bool missing = synth_any_missing(y, SYNTH_OUTPUTS), exceeded_before = method->exceeded;

    synth_copy(v + ORDER + SYNTH_OUTPUTS, known->u, SYNTH_INPUTS);
    if (missing) {
        synth_fill(evidence->residual, 0, SYNTH_RESIDUALS);
    } else {
        synth_copy(v + ORDER, y, SYNTH_OUTPUTS);
        SYNTH_APPLY(evidence->residual, p, detector_output, v);
    }
    if (missing && p->detector_coasts) {
        SYNTH_APPLY(next, p, detector_skip, v);
    } else {
        SYNTH_APPLY(next, p, detector_update, v);
    }
    synth_copy(v, next, ORDER);
    if (synth_any_overloaded(y, p) || synth_any_missing(v, ORDER)) start_filter(v, p);

    evidence->threshold = p->threshold;
    evidence->statistic = 0;
    if (!synth_black_out(&method->wait, p, missing)) {
        evidence->statistic = synth_sum_of_squares(evidence->residual, SYNTH_RESIDUALS);
    }
    method->exceeded = evidence->exceeded = !(evidence->statistic <= evidence->threshold);

    /* The sample after an alarm is sent too, or the remote side would hold a stale flag. */
    return method->exceeded || exceeded_before;
}
