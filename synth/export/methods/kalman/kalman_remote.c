#include "remote.h"

#if SYNTH_FAULTS > 1

/* Begins the inquiry with the evidence of the last quiet sample. This step's W stands in for that sample's. */
static void open_inquiry(synth_remote_method *method, const synth_parameters *p)
{
    int readings = method->quiet_readings;
    synth_real g[SYNTH_OUTPUTS];
    for (int i = 0; i < SYNTH_FAULTS * SYNTH_AGES; i++) {
        synth_candidate *suspect = &method->suspects[i];
        synth_apply(g, method->filter.gains.W, p->onset_shifts + i * SYNTH_OUTPUTS, SYNTH_OUTPUTS, SYNTH_OUTPUTS);
        suspect->match = synth_dot(g, method->quiet, readings);
        suspect->energy = synth_dot(g, g, readings);
        synth_copy(suspect->error, p->onsets + i * SYNTH_STATES, SYNTH_STATES);
    }
    method->energy = synth_dot(method->quiet, method->quiet, readings);
    method->count = (synth_real)readings;
}

/* Lets the evidence fade, and counts this step's innovations. */
static void recall(synth_remote_method *method, const synth_parameters *p)
{
    for (int i = 0; i < SYNTH_FAULTS * SYNTH_AGES; i++) {
        method->suspects[i].match *= p->retention;
        method->suspects[i].energy *= p->retention;
    }
    method->energy = p->retention * method->energy + synth_sum_of_squares(method->filter.z, SYNTH_OUTPUTS);
    method->count = p->retention * method->count + (synth_real)method->filter.present;
}

static int verdict(const synth_remote_method *method, const synth_parameters *p)
{
    int culprit = -1;
    synth_real best = 0.0f, second = 0.0f, unexplained, noise;
    for (int fault = 0; fault < SYNTH_FAULTS; fault++) {
        synth_real ratio = synth_best_ratio(method->suspects, SYNTH_AGES, fault, 0.0f);
        if (ratio > best) {
            culprit = fault;
            second = best;
            best = ratio;
        } else if (ratio > second) {
            second = ratio;
        }
    }
    /* What even the best fit leaves over counts as noise, so a poor fit needs a larger lead. */
    unexplained = method->energy - best;
    noise = method->count > 2.0f ? unexplained / (method->count - 1.0f) : unexplained;
    if (noise < 1.0f) noise = 1.0f;
    return best - second > p->lead * noise && unexplained <= 0.25f * best + 2.0f * method->count ? culprit : -1;
}

static int isolate(synth_remote_method *method, const synth_parameters *p, bool alarm)
{
    bool open = method->count > 0.0f;
    if (!alarm && !(open && method->filter.present == 0)) {
        method->count = 0.0f;
        method->quiet_readings = method->filter.present == SYNTH_OUTPUTS ? SYNTH_OUTPUTS : 0;
#if SYNTH_KALMAN_WAITS
        if (method->filter.spent) method->quiet_readings = 0;
#endif
        synth_copy(method->quiet, method->filter.z, SYNTH_OUTPUTS);
        return -1;
    }
    if (!open) open_inquiry(method, p);
    recall(method, p);
    synth_kalman_weigh(&method->filter, p, method->suspects, SYNTH_AGES, 0);
    synth_kalman_follow(&method->filter, p, method->suspects, SYNTH_AGES, alarm);
    return verdict(method, p);
}

#endif

void synth_remote_method_start(synth_remote_method *method, const synth_parameters *p)
{
    synth_kalman_start(&method->filter, p);
}

void synth_remote_method_step(synth_remote_method *method, const synth_parameters *p,
                              const synth_received *received, const synth_known *known,
                              synth_findings *findings)
{
    synth_real y[SYNTH_OUTPUTS];
    bool alarm;
    for (int i = 0; i < SYNTH_OUTPUTS; i++) y[i] = received->fresh ? received->y[i] : synth_missing();
#if SYNTH_TRIGGER_PERIODIC
    findings->suspended = !synth_kalman_test(&method->filter, p, y, known, &findings->evidence);
    alarm = findings->evidence.exceeded;
#else
    synth_evidence own;
    if (synth_kalman_test(&method->filter, p, y, known, &own)) findings->own_view = own.exceeded;
    /* A node never falls silent during an alarm or at its end, so such a silence is a lost packet. */
    findings->suspended = received->flag && !received->fresh;
    alarm = received->flag && received->fresh;
#if SYNTH_KALMAN_WAITS
    if (method->age < p->startup) {
        method->age++;
        if (!received->flag) findings->suspended = true;
    }
#endif
#endif
#ifdef SYNTH_EXTENDED
    synth_kalman_move(&method->filter, p, alarm); /* which finds the matrices that move the suspects */
#endif
#if SYNTH_FAULTS > 1
    findings->isolated = isolate(method, p, alarm);
#else
    findings->isolated = SYNTH_FAULTS - 1;
#endif
#ifndef SYNTH_EXTENDED
    synth_kalman_move(&method->filter, p, alarm);
#endif
}
