#include "blackout.h"
#include "remote.h"

#if SYNTH_ESTIMATES

#define ORDER SYNTH_ESTIMATOR_STATES

/* Takes the packet as the last accepted y, unless the gate rejects it. */
static bool admit(synth_remote_method *method, const synth_parameters *p, const synth_real *packet)
{
    synth_real residual[SYNTH_ROWS_estimator_output], before[SYNTH_OUTPUTS], size, *y = method->v + ORDER;

    synth_copy(before, y, SYNTH_OUTPUTS);
    for (int i = 0; i < SYNTH_OUTPUTS; i++) y[i] = p->packet_scale * packet[i] + p->packet_shift[i];
    SYNTH_APPLY(residual, p, estimator_output, method->v);
    size = synth_sum_of_squares(residual, SYNTH_ROWS_estimator_output);
    if (!synth_is_missing(size) && size <= p->gate) {
        method->strikes = 0;
    } else if (method->strikes <= p->patience) {
        method->strikes++;
    }
    if (method->strikes == 0 || method->strikes > p->patience) return true;
    synth_copy(y, before, SYNTH_OUTPUTS);
    return false;
}

static void estimate(synth_remote_method *method, const synth_parameters *p, const synth_real *packet,
                     const synth_real *u)
{
    synth_real next[ORDER], *v = method->v;

    synth_copy(v + ORDER + SYNTH_OUTPUTS, u, SYNTH_INPUTS);
    if (synth_any_missing(packet, SYNTH_OUTPUTS) ? !p->estimator_coasts : admit(method, p, packet)) {
        SYNTH_APPLY(next, p, estimator_update, v);
    } else {
        SYNTH_APPLY(next, p, estimator_skip, v);
    }
    for (int i = 0; i < ORDER; i++) v[i] = synth_is_missing(next[i]) ? 0.0f : next[i]; /* if it overflowed */
}

/* The fault whose estimate alone has been over its level for long enough, or -1. */
static int isolate(synth_remote_method *method, const synth_parameters *p, const synth_real *faults)
{
    int over = 0, alone = -1;
    for (int i = 0; i < SYNTH_FAULTS; i++) {
        if (synth_abs(faults[i]) > p->levels[i]) alone = ++over == 1 ? i : -1;
    }
    if (alone != method->suspect) method->streak = 0;
    if (method->streak < p->dwell) method->streak++;
    method->suspect = alone;
    return method->streak >= p->dwell ? alone : -1;
}

#endif

void synth_remote_method_start(synth_remote_method *method, const synth_parameters *p)
{
    method->wait = p->startup;
#if SYNTH_ESTIMATES
    synth_copy(method->v, p->estimator_start, ORDER);
    synth_copy(method->v + ORDER, p->estimator_first_y, SYNTH_OUTPUTS);
    method->suspect = -1;
#endif
}

void synth_remote_method_step(synth_remote_method *method, const synth_parameters *p,
                              const synth_received *received, const synth_known *known,
                              synth_findings *findings)
{
    bool missing = received->fresh && synth_any_missing(received->y, SYNTH_OUTPUTS);

    findings->suspended = synth_black_out(&method->wait, p, missing);
#if SYNTH_ESTIMATES
    estimate(method, p, received->y, known->u);
    synth_copy(findings->fault_estimate, method->v + ORDER - SYNTH_FAULTS, SYNTH_FAULTS);
    findings->isolated = isolate(method, p, findings->fault_estimate);
#else
    (void)known;
#endif
    if (SYNTH_FAULTS == 1) findings->isolated = 0;
}
