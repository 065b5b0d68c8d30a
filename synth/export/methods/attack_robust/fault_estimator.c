#include "blackout.h"
#include "remote.h"
#include "overload.h"

#if SYNTH_ESTIMATES

#define ORDER SYNTH_ESTIMATOR_STATES

static void start_filter(synth_real *v, const synth_parameters *p)
{
    synth_copy(v, p->estimator_start, ORDER);
    synth_copy(v + ORDER, p->estimator_first_y, SYNTH_OUTPUTS);
}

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

/* The packet is NULL if it was lost or lacks a reading. */
static void estimate(synth_remote_method *method, const synth_parameters *p, const synth_real *packet,
                     const synth_real *u)
{
    synth_real next[ORDER], *v = method->v;
    bool believed;

    synth_copy(v + ORDER + SYNTH_OUTPUTS, u, SYNTH_INPUTS);
    believed = packet ? admit(method, p, packet) : !p->estimator_coasts;
    if (believed) {
        SYNTH_APPLY(next, p, estimator_update, v);
    } else {
        SYNTH_APPLY(next, p, estimator_skip, v);
    }
    synth_copy(v, next, ORDER);
    if ((believed && packet && synth_any_overloaded(packet, p)) || synth_any_missing(v, ORDER)) start_filter(v, p);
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
    start_filter(method->v, p);
    method->suspect = -1;
#endif
}

void synth_remote_method_step(synth_remote_method *method, const synth_parameters *p,
                              const synth_received *received, const synth_known *known,
                              synth_findings *findings)
{
    bool missing = synth_any_missing(received->y, SYNTH_OUTPUTS);
    /* A node never falls silent during an alarm or at its end, so such a silence is a lost packet. */
    bool lost = !received->fresh && (received->flag || SYNTH_TRIGGER_PERIODIC);

    findings->suspended = synth_black_out(&method->wait, p, received->fresh && missing) || lost;
#if SYNTH_ESTIMATES
    estimate(method, p, missing || lost ? NULL : received->y, known->u);
    synth_copy(findings->fault_estimate, method->v + ORDER - SYNTH_FAULTS, SYNTH_FAULTS);
    findings->isolated = isolate(method, p, findings->fault_estimate);
#else
    (void)known;
#endif
    if (SYNTH_FAULTS == 1) findings->isolated = 0;
}
