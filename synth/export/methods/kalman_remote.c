#include "remote.h"

#if SYNTH_FAULTS > 1

/* Opens the inquiry or lets its evidence fade, and counts this step's innovations. */
static void recall(synth_remote_method *method, const synth_parameters *p)
{
    bool open = method->count > 0.0f;
    for (int i = 0; i < SYNTH_FAULTS * SYNTH_AGES; i++) {
        synth_candidate *suspect = &method->suspects[i];
        suspect->match = open ? p->retention * suspect->match : 0.0f;
        suspect->energy = open ? p->retention * suspect->energy : 0.0f;
        if (!open) synth_copy(suspect->error, p->onsets + i * SYNTH_STATES, SYNTH_STATES);
    }
    method->energy = open ? p->retention * method->energy : 0.0f;
    method->energy += synth_sum_of_squares(method->filter.z, SYNTH_OUTPUTS);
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
    if (!alarm && !(method->count > 0.0f && method->filter.present == 0)) {
        method->count = 0.0f;
        return -1;
    }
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
    synth_evidence unused;
    synth_kalman_test(&method->filter, p, y, known, &unused);
    /* A node never falls silent during an alarm or at its end, so such a silence is a lost packet. */
    findings->suspended = received->flag && !received->fresh;
    alarm = received->flag && received->fresh;
#endif
#if SYNTH_FAULTS > 1
    findings->isolated = isolate(method, p, alarm);
#else
    findings->isolated = SYNTH_FAULTS - 1;
#endif
    synth_kalman_move(&method->filter, p, alarm);
}
