#include "kalman_filter.h"

#include <string.h>

#include "wild.h"

enum { N = SYNTH_STATES, M = SYNTH_INPUTS, P = SYNTH_OUTPUTS };
enum { FIRST_TESTED = SYNTH_FUSED < SYNTH_OUTPUTS ? SYNTH_FUSED : 0 };

#ifdef SYNTH_LEARNS_START
#include "start_gains.h"
#define IS_LEARNING (filter->learning)
#define IS_SPENT (filter->spent)
#elif defined(SYNTH_EXTENDED)
#define IS_LEARNING false
#define IS_SPENT (filter->spent)
#else
#define IS_LEARNING false
#define IS_SPENT false
#endif

#if SYNTH_CONSTANT

#define MATRICES (p->plant)
#define IS_STEADY (filter->steady)

/* Goes over to the constant gains once the covariance is H but for rounding. */
static void try_to_settle(synth_kalman *filter, const synth_parameters *p)
{
    if (IS_LEARNING) return;
    for (int i = 0; i < N; i++) {
        for (int j = 0; j <= i; j++) {
            synth_real gap = synth_abs(filter->covariance[i * N + j] - p->H[i * N + j]);
            if (!(gap <= p->nearness[i] * p->nearness[j])) return;
        }
    }
    filter->steady = true;
    synth_copy(filter->covariance, p->H, N * N);
    synth_copy(filter->gains.W, p->W, P * P);
    synth_copy(filter->gains.G, p->G, P * N);
}

#else

#define MATRICES (filter->plant.matrices)
#define IS_STEADY false

#endif

static bool skips(const synth_kalman *filter, const synth_parameters *p, bool alarm)
{
    return filter->overloaded || (alarm && p->freeze && !IS_SPENT);
}

/* How many readings update the filter. */
static int used(const synth_kalman *filter, const synth_parameters *p, bool alarm)
{
    return skips(filter, p, alarm) ? 0 : IS_LEARNING ? P : SYNTH_FUSED;
}

#ifndef SYNTH_EXTENDED /* which has these steps in kalman_extended.c */

/* r = y - C x - D u, or zero for a missing reading. */
static void innovate(synth_real *r, const synth_real *matrices, const synth_real *v)
{
    for (int i = 0; i < P; i++) {
        synth_real predicted = synth_dot(matrices + SYNTH_AT_C + i * N, v, N) +
                          synth_dot(matrices + SYNTH_AT_D + i * M, v + N, M);
        r[i] = synth_is_missing(v[N + M + i]) ? 0.0f : v[N + M + i] - predicted;
    }
}

#ifdef SYNTH_LEARNS_START

/* Widens the gains, whitens r with them, and replaces r by what a known start would have whitened to the same. */
static void learn(synth_kalman *filter, const synth_parameters *p, synth_real *r)
{
    synth_real plain[P * P], shared[P + N] = {0};
    bool spent;
    synth_copy(plain, filter->gains.W, P * P);
    spent = start_widen(filter->U, MATRICES + SYNTH_AT_A, MATRICES + SYNTH_AT_C, filter->gains.W, filter->gains.G, N, P,
                        SYNTH_FUSED, filter->rows, shared);
    filter->spent = (spent || filter->age < p->rehearsal) && !filter->overloaded;
    synth_apply(filter->z, filter->gains.W, r, P, P);
    for (int i = 0; i < (SYNTH_TEST_RMS ? P : 0); i++) {
        const synth_real *row = plain + i * P;
        r[i] = row[i] > 0.0f ? (filter->z[i] - synth_dot(row, r, i)) / row[i] : 0.0f;
    }
}

static void reopen(synth_kalman *filter, const synth_parameters *p)
{
    synth_copy(filter->U, p->U0, N * N);
    filter->learning = true;
}

static void move_start(synth_kalman *filter, const synth_parameters *p, bool skipped)
{
    if (skipped) start_multiply(filter->rows + P * N, MATRICES + SYNTH_AT_A, filter->U, N, N);
    synth_copy(filter->U, filter->rows + P * N, N * N);
    if (synth_any_missing(filter->U, N * N)) filter->v[0] = synth_missing(); /* which starts the filter again */
    filter->learning = !start_is_within(filter->U, p->U_limit, N);
    filter->spent = false;
#if SYNTH_UNCERTAIN_TERMS
    /* The noise depends on the state. Once that is roughly known, it is learnt again with the right noise. */
    if (!skipped && filter->present != 0 && filter->age < p->rehearsal && ++filter->age == p->rehearsal) {
        reopen(filter, p);
        synth_copy(filter->covariance, p->P0, N * N);
        synth_copy(filter->plant.covariance, p->P0, N * N);
        synth_copy(filter->plant.mean, filter->v, N);
    }
#endif
}

#endif

void synth_kalman_start(synth_kalman *filter, const synth_parameters *p)
{
    synth_copy(filter->v, p->filter_start, N);
    synth_copy(filter->covariance, p->P0, N * N);
#ifdef SYNTH_LEARNS_START
    reopen(filter, p);
    filter->age = 0;
#endif
#if SYNTH_CONSTANT
    filter->steady = false;
    try_to_settle(filter, p);
#else
    synth_kalman_plant_start(&filter->plant, p);
#endif
}

bool synth_kalman_test(synth_kalman *filter, const synth_parameters *p, const synth_real *y,
                       const synth_known *known, synth_evidence *evidence)
{
    synth_sample samples[P];
    synth_real r[P] = {0}, *ordered = filter->v + N + M;
    bool tested;

    synth_copy(filter->v + N, known->u, M);
    filter->overloaded = synth_any_overloaded(y, p);
    filter->present = 0;
    for (int i = 0; i < P; i++) {
        ordered[i] = y[p->order[i]];
        if (!synth_is_missing(ordered[i])) filter->present++;
    }
#if SYNTH_CONSTANT
    if (filter->present != P) filter->steady = false;
    if (filter->steady) SYNTH_APPLY(filter->z, p, filter_output, filter->v);
#else
    synth_kalman_plant_step(&filter->plant, p, known);
#endif
    if (!IS_STEADY || SYNTH_TEST_RMS) innovate(r, MATRICES, filter->v);
    if (!IS_STEADY) {
        synth_find_gains(&filter->gains, filter->covariance, MATRICES, ordered);
        synth_apply(filter->z, filter->gains.W, r, P, P);
    }
#ifdef SYNTH_LEARNS_START
    if (filter->learning) learn(filter, p, r);
#endif

    memset(samples, 0, sizeof samples);
    for (int i = IS_SPENT ? P : FIRST_TESTED; i < P; i++) {
        samples[i].residual = r[i];
        samples[i].score = filter->z[i];
        samples[i].information = samples[i].deviation = filter->gains.W[i * P + i] > 0.0f ? 1.0f : 0.0f;
    }
#if SYNTH_TEST_GLR
    synth_renew(&filter->test, p);
    synth_kalman_weigh(filter, p, filter->test.bank, SYNTH_ONSETS, IS_SPENT ? P : FIRST_TESTED);
#endif
    tested = synth_evaluate(&filter->test, p, samples, evidence) && !IS_SPENT;
    evidence->statistic = IS_SPENT ? 0.0f : evidence->statistic;
    evidence->exceeded = evidence->exceeded && !IS_SPENT;
    return tested;
}

void synth_kalman_move(synth_kalman *filter, const synth_parameters *p, bool alarm)
{
    int readings = used(filter, p, alarm);
    synth_real next[N], scratch[N * N];
#if SYNTH_TEST_GLR
    synth_kalman_follow(filter, p, filter->test.bank, SYNTH_ONSETS, alarm);
#endif
#if SYNTH_CONSTANT
    if (filter->steady && readings == SYNTH_FUSED) {
        SYNTH_APPLY(next, p, filter_update, filter->v);
        synth_copy(filter->v, next, N);
        return;
    }
    filter->steady = false;
#endif
    synth_apply(next, MATRICES + SYNTH_AT_B, filter->v + N, N, M);
    for (int i = 0; i < readings; i++) synth_add_scaled(next, filter->z[i], filter->gains.G + i * N, N);
    for (int i = 0; i < N; i++) next[i] += synth_dot(MATRICES + SYNTH_AT_A + i * N, filter->v, N);
    synth_copy(filter->v, next, N);
    if (readings >= SYNTH_FUSED) {
        synth_copy(filter->covariance, filter->gains.following, N * N);
    } else {
        for (int i = 0; i < N * N; i++) filter->covariance[i] *= p->inflation;
        synth_propagate(filter->covariance, MATRICES + SYNTH_AT_A, MATRICES + SYNTH_AT_Q, N, scratch);
    }
#ifdef SYNTH_LEARNS_START
    if (filter->learning) move_start(filter, p, skips(filter, p, alarm));
#endif
#if SYNTH_CONSTANT
    try_to_settle(filter, p);
#endif
    if (synth_any_missing(filter->v, N) || synth_any_missing(filter->covariance, N * N)) {
        synth_kalman_start(filter, p);
    }
}

#endif

void synth_kalman_weigh(const synth_kalman *filter, const synth_parameters *p, synth_candidate *bank, int onsets,
                        int first)
{
    synth_real c[N], d[SYNTH_ROOM(SYNTH_FAULTS)];
    (void)p;
    for (int i = 0; i < P; i++) {
        synth_real weight = i < first ? 0.0f : 1.0f;
        synth_multiply(c, filter->gains.W + i * P, MATRICES + SYNTH_AT_C, 1, P, N);
        synth_multiply(d, filter->gains.W + i * P, MATRICES + SYNTH_AT_DF, 1, P, SYNTH_FAULTS);
        synth_weigh(bank, onsets, i, c, d, weight * filter->z[i], weight);
    }
}

void synth_kalman_follow(const synth_kalman *filter, const synth_parameters *p, synth_candidate *bank, int onsets,
                         bool alarm)
{
    synth_carry(bank, onsets, MATRICES + SYNTH_AT_A, MATRICES + SYNTH_AT_BF);
    for (int i = 0; i < used(filter, p, alarm); i++) synth_absorb(bank, onsets, i, filter->gains.G + i * N, 1.0f);
}
