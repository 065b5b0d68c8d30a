#include "node.h"
#include "wild.h"

#define ORDER SYNTH_DETECTOR_STATES

/* The residual, which is zero for a missing reading, and the next state. */
static void filter(const synth_real *v, const synth_parameters *p, bool missing, synth_real *residual, synth_real *next)
{
    if (missing) {
        synth_fill(residual, 0, SYNTH_RESIDUALS);
    } else {
        SYNTH_APPLY(residual, p, detector_output, v);
    }
    if (missing && p->detector_coasts) {
        SYNTH_APPLY(next, p, detector_skip, v);
    } else {
        SYNTH_APPLY(next, p, detector_update, v);
    }
}

#ifdef SYNTH_LEARNS_START

#define RESIDUALS SYNTH_RESIDUALS
#include "learning.h"

static void reopen(synth_node_method *method, const synth_parameters *p)
{
    synth_copy(method->U, p->detector_U0, ORDER * ORDER);
    method->learning = true;
    method->age = 0;
}

/* The same step with the gains for an unknown start. */
static void learn(synth_node_method *method, const synth_parameters *p, bool missing, synth_real *residual,
                  synth_real *next)
{
    lesson now;
    SYNTH_APPLY(residual, p, detector_output, method->v);
    SYNTH_APPLY(next, p, detector_skip, method->v);
    if (!missing || !p->detector_coasts) {
        whiten(&now, method->U, p->detector_A, p->detector_C, p->detector_G, residual);
        method->learning = correct(&now, method->U, p->detector_U_limit, residual, next);
    }
    if (missing) synth_fill(residual, 0, RESIDUALS);
    if (method->age < p->learning && missing) {
        reopen(method, p);
    } else if (method->age < p->learning) {
        method->age++;
    }
}

#endif

static void start_filter(synth_node_method *method, const synth_parameters *p)
{
    synth_copy(method->v, p->detector_start, ORDER);
    synth_copy(method->v + ORDER, p->detector_first_y, SYNTH_OUTPUTS);
#ifdef SYNTH_LEARNS_START
    reopen(method, p);
#endif
}

void synth_node_method_start(synth_node_method *method, const synth_parameters *p)
{
    start_filter(method, p);
    synth_blackout_start(&method->blackout, p);
}

bool synth_node_method_step(synth_node_method *method, const synth_parameters *p, const synth_real *y,
                            const synth_known *known, synth_evidence *evidence)
{
    synth_real next[SYNTH_ROOM(ORDER)], *v = method->v;
    bool missing = synth_any_missing(y, SYNTH_OUTPUTS), exceeded_before = method->exceeded;

    synth_copy(v + ORDER + SYNTH_OUTPUTS, known->u, SYNTH_INPUTS);
    if (!missing) synth_copy(v + ORDER, y, SYNTH_OUTPUTS);
#ifdef SYNTH_LEARNS_START
    if (method->learning) {
        learn(method, p, missing, evidence->residual, next);
    } else {
        filter(v, p, missing, evidence->residual, next);
    }
#else
    filter(v, p, missing, evidence->residual, next);
#endif
    synth_copy(v, next, ORDER);
    if (synth_any_overloaded(y, p) || synth_any_missing(v, ORDER)) start_filter(method, p);

    evidence->threshold = p->threshold;
    evidence->statistic = 0;
    if (!synth_black_out(&method->blackout, p, missing)) {
        evidence->statistic = synth_sum_of_squares(evidence->residual, SYNTH_RESIDUALS);
    }
    method->exceeded = evidence->exceeded = !(evidence->statistic <= evidence->threshold);

    /* The sample after an alarm is sent too, or the remote side would hold a stale flag. */
    return method->exceeded || exceeded_before;
}
