#include "remote.h"
#include "wild.h"

#if SYNTH_ESTIMATES

#define ORDER SYNTH_ESTIMATOR_STATES
#define RESIDUALS SYNTH_ROWS_estimator_output

#ifdef SYNTH_ESTIMATOR_LEARNS

#include "learning.h"

static void reopen(synth_remote_method *method, const synth_parameters *p)
{
    synth_copy(method->U, p->estimator_U0, ORDER * ORDER);
    method->learning = true;
    method->age = 0;
}

#endif

static void start_filter(synth_remote_method *method, const synth_parameters *p)
{
    synth_copy(method->v, p->estimator_start, ORDER);
    synth_copy(method->v + ORDER, p->estimator_first_y, SYNTH_OUTPUTS);
#ifdef SYNTH_ESTIMATOR_LEARNS
    reopen(method, p);
#endif
}

/* Whether the gate lets a packet with this residual pass. */
static bool admit(synth_remote_method *method, const synth_parameters *p, const synth_real *residual)
{
    synth_real size = synth_sum_of_squares(residual, RESIDUALS);
    if (!synth_is_missing(size) && size <= p->gate) {
        method->strikes = 0;
    } else if (method->strikes <= p->patience) {
        method->strikes++;
    }
    return method->strikes == 0 || method->strikes > p->patience;
}

/* The packet is NULL if it was lost or lacks a reading. */
static void estimate(synth_remote_method *method, const synth_parameters *p, const synth_real *packet,
                     const synth_real *u)
{
    synth_real next[ORDER], residual[RESIDUALS], accepted[SYNTH_OUTPUTS], *v = method->v, *y = v + ORDER;
    bool believed;
#ifdef SYNTH_ESTIMATOR_LEARNS
    lesson now;
#endif

    synth_copy(y + SYNTH_OUTPUTS, u, SYNTH_INPUTS);
    synth_copy(accepted, y, SYNTH_OUTPUTS);
    for (int i = 0; packet && i < SYNTH_OUTPUTS; i++) y[i] = p->packet_scale * packet[i] + p->packet_shift[i];
    SYNTH_APPLY(residual, p, estimator_output, v);
#ifdef SYNTH_ESTIMATOR_LEARNS
    if (method->learning) whiten(&now, method->U, p->estimator_A, p->estimator_C, p->estimator_G, residual);
#endif
    believed = packet ? admit(method, p, residual) : !p->estimator_coasts;
    if (believed) {
        SYNTH_APPLY(next, p, estimator_update, v);
    } else {
        synth_copy(y, accepted, SYNTH_OUTPUTS);
        SYNTH_APPLY(next, p, estimator_skip, v);
    }
#ifdef SYNTH_ESTIMATOR_LEARNS
    if (method->learning && believed) {
        SYNTH_APPLY(next, p, estimator_skip, v);
        method->learning = correct(&now, method->U, p->estimator_U_limit, residual, next);
    }
    if (method->age < p->estimator_learning && !packet) {
        reopen(method, p);
    } else if (method->age < p->estimator_learning && believed) {
        method->age++;
    }
#endif
    synth_copy(v, next, ORDER);
    if ((believed && packet && synth_any_overloaded(packet, p)) || synth_any_missing(v, ORDER)) start_filter(method, p);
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
    synth_blackout_start(&method->blackout, p);
#if SYNTH_ESTIMATES
    start_filter(method, p);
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

    findings->suspended = synth_black_out(&method->blackout, p, received->fresh && missing) || lost;
#if SYNTH_ESTIMATES
    estimate(method, p, missing || lost ? NULL : received->y, known->u);
    synth_copy(findings->fault_estimate, method->v + ORDER - SYNTH_FAULTS, SYNTH_FAULTS);
    findings->isolated = isolate(method, p, findings->fault_estimate);
    /* The node finds smaller faults than the estimate shows, so only a clear flag can be contradicted. */
    for (int i = 0; i < SYNTH_FAULTS; i++) {
        if (synth_abs(findings->fault_estimate[i]) > p->levels[i]) findings->own_view = true;
    }
#else
    (void)known;
#endif
    if (SYNTH_FAULTS == 1) findings->isolated = 0;
}
