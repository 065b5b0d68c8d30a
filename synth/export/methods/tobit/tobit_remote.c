#include "remote.h"

#include <math.h>
#include <string.h>

#ifdef SYNTH_LEARNS_START
#include "opening.h"
#endif

enum { N = SYNTH_FILTER_STATES };

/* The dead zone, without the saturation. */
static synth_real reading_of(const synth_parameters *p, int h, synth_real latent)
{
    if (latent > p->tau_r[h]) return p->h_r[h] * (latent - p->tau_r[h]);
    return latent < p->tau_l[h] ? p->h_l[h] * (latent - p->tau_l[h]) : 0.0f;
}

/* The least output that reads `low` or more. A reading beyond a limit counts as at it. */
static synth_real latent_start(const synth_parameters *p, int h, synth_real low)
{
    if (low > p->y_max[h]) low = p->y_max[h];
    if (low <= p->y_min[h]) return -SYNTH_ENDLESS;
    return low > 0.0f ? p->tau_r[h] + low / p->h_r[h] : p->tau_l[h] + low / p->h_l[h];
}

/* The largest that reads `high` or less. */
static synth_real latent_end(const synth_parameters *p, int h, synth_real high)
{
    if (high < p->y_min[h]) high = p->y_min[h];
    if (high >= p->y_max[h]) return SYNTH_ENDLESS;
    return high < 0.0f ? p->tau_l[h] + high / p->h_l[h] : p->tau_r[h] + high / p->h_r[h];
}

/* Takes in that channel h read between `low` and `high`. An absurd reading reaches the test, but not the filter. */
static void take_in(synth_tobit *filter, const synth_parameters *p, int h, synth_real low, synth_real high,
                    synth_real Du, synth_sample *sample)
{
    synth_observation seen;
    const synth_real *c = p->C + h * N;
    bool absurd;
    low = latent_start(p, h, low) - Du;
    high = latent_end(p, h, high) - Du;
    absurd = synth_is_absurd(filter->x, filter->P, p->Q, c, p->r[h], low, high);
    if (absurd) {
        seen.variance = synth_spread(filter->P, c, p->r[h], N, seen.Pc);
        seen.score = (low < 0.0f ? -SYNTH_ABSURD : SYNTH_ABSURD) / SYNTH_SQRT(seen.variance);
        seen.information = 1.0f / seen.variance;
    } else {
        synth_observe(&seen, filter->x, filter->P, c, p->r[h], low, high);
    }
    sample->score = seen.score;
    sample->information = seen.information;
    sample->deviation = SYNTH_SQRT(seen.variance);
#if SYNTH_TEST_GLR
    synth_weigh(filter->test.bank, SYNTH_ONSETS, h, c, p->Df + h * SYNTH_FAULTS, seen.score, seen.information);
    if (!absurd) synth_absorb(filter->test.bank, SYNTH_ONSETS, h, seen.Pc, seen.information);
#endif
}

#if SYNTH_TEST_GLR
/* Over the threshold: the fault whose step explains the scores best, and its size. */
static void name_fault(const synth_test *test, const synth_parameters *p, synth_findings *findings)
{
    synth_real best = 0.0f, size = 0.0f;
    synth_fill(findings->fault_estimate, 0.0f, SYNTH_FAULTS);
    if (!findings->evidence.exceeded) return;
    for (int i = 0; i < SYNTH_FAULTS * SYNTH_ONSETS; i++) {
        const synth_candidate *candidate = &test->bank[i];
        synth_real own = candidate->match / (candidate->energy + p->information_floor[i / SYNTH_ONSETS]);
        if (own * candidate->match > best) {
            best = own * candidate->match;
            size = own;
            findings->isolated = i / SYNTH_ONSETS;
        }
    }
    if (findings->isolated >= 0) findings->fault_estimate[findings->isolated] = size;
}
#endif

/* One step of one copy, given that the readings lie between `low` and `high`. A NULL `low` tells nothing. */
static void step(synth_tobit *filter, const synth_parameters *p, const synth_real *y, const synth_real *low,
                 const synth_real *high, const synth_real *u, synth_findings *findings)
{
    synth_real Cx[SYNTH_OUTPUTS], Du[SYNTH_OUTPUTS], Bu[N], scratch[N * N];
    synth_sample samples[SYNTH_OUTPUTS];
#if SYNTH_TEST_GLR
    synth_renew(&filter->test, p);
#endif
    SYNTH_APPLY(Cx, p, C, filter->x);
    SYNTH_APPLY(Du, p, D, u);
    memset(samples, 0, sizeof samples);
    for (int h = 0; h < SYNTH_OUTPUTS; h++) {
        if (!low || synth_is_missing(y[h]) || synth_is_missing(low[h])) continue;
        samples[h].residual = y[h] - reading_of(p, h, Cx[h] + Du[h]);
        if (p->y_min[h] < p->y_max[h]) take_in(filter, p, h, low[h], high[h], Du[h], &samples[h]);
    }
    synth_evaluate(&filter->test, p, samples, &findings->evidence);
#if SYNTH_TEST_GLR
    name_fault(&filter->test, p, findings);
    synth_carry(filter->test.bank, SYNTH_ONSETS, p->A, p->Bf);
#endif
    SYNTH_APPLY(Bu, p, B, u);
    synth_predict(filter->x, filter->P, p->A, Bu, p->Q, N, scratch);
}

#ifdef SYNTH_LEARNS_START
/* A step in which the opening takes the readings, and the filter only wild ones. */
static void learn(synth_remote_method *method, const synth_parameters *p, const synth_received *received,
                  const synth_real *u, synth_findings *findings)
{
    const synth_real *y = received->y;
    synth_real low[SYNTH_OUTPUTS], high[SYNTH_OUTPUTS], Du[SYNTH_OUTPUTS];
    bool silent = !SYNTH_TRIGGER_PERIODIC && !received->fresh;
    for (int h = 0; h < SYNTH_OUTPUTS; h++) low[h] = high[h] = received->fresh ? y[h] : synth_missing();
    if (silent) synth_silent_box(p, y, low, high);
    SYNTH_APPLY(Du, p, D, u);
    findings->suspended = true;
    for (int h = 0; h < SYNTH_OUTPUTS; h++) {
        if (opening_is_wild(p, y, h)) {
            findings->suspended = false;
        } else if (!synth_is_missing(y[h]) && !synth_is_missing(low[h])) {
            if (p->y_min[h] < p->y_max[h]) {
                opening_learn(&method->opening, p->C + h * N, p->r[h], latent_start(p, h, low[h]) - Du[h],
                              latent_end(p, h, high[h]) - Du[h]);
            }
            low[h] = synth_missing();
        }
    }
    step(&method->filter, p, y, low, high, u, findings);
    opening_move_on(&method->opening, p, u, silent);
    synth_copy(method->filter.x, method->opening.x, N);
    synth_copy(method->filter.P, method->opening.P, N * N);
#if !SYNTH_TRIGGER_PERIODIC
    method->fallback = method->filter;
#endif
}
#endif

void synth_remote_method_start(synth_remote_method *method, const synth_parameters *p)
{
#ifdef SYNTH_LEARNS_START
    opening_start(&method->opening, p);
#endif
    synth_copy(method->filter.x, p->x0, N);
    synth_copy(method->filter.P, p->P0, N * N);
#if !SYNTH_TRIGGER_PERIODIC
    method->fallback = method->filter;
#endif
}

void synth_remote_method_step(synth_remote_method *method, const synth_parameters *p, const synth_received *received,
                              const synth_known *known, synth_findings *findings)
{
    const synth_real *y = received->y;
#if !SYNTH_TRIGGER_PERIODIC
    if (received->gap) method->filter = method->fallback;
#endif
#ifdef SYNTH_LEARNS_START
    if (opening_is_learning(&method->opening, p, received->fresh, !SYNTH_TRIGGER_PERIODIC && received->gap)) {
        learn(method, p, received, known->u, findings);
        return;
    }
#endif
#if SYNTH_TRIGGER_PERIODIC
    step(&method->filter, p, y, received->fresh ? y : NULL, y, known->u, findings);
#else
    if (received->fresh) {
        step(&method->filter, p, y, y, y, known->u, findings);
        method->fallback = method->filter;
    } else {
        synth_real low[SYNTH_OUTPUTS], high[SYNTH_OUTPUTS];
        synth_findings unused = *findings;
        synth_silent_box(p, y, low, high);
        step(&method->filter, p, y, low, high, known->u, findings);
        step(&method->fallback, p, y, NULL, NULL, known->u, &unused);
    }
#endif
}
