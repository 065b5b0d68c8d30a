/* The first samples of a filter that is not linear. A linear one takes the readings in its place, until the state
 * is known well enough to be handed over. A step is: ask whether it is learning; learn each output; move on. */
#ifndef SYNTH_OPENING_H
#define SYNTH_OPENING_H

#include "intervals.h"
#include "opening_state.h"
#include "start.h"

enum { OPENING_N = SYNTH_FILTER_STATES };

static void opening_start(synth_opening *opening, const synth_parameters *p)
{
    synth_copy(opening->x, p->x0, OPENING_N);
    synth_copy(opening->P, p->P0, OPENING_N * OPENING_N);
    synth_copy(opening->U, p->U0, OPENING_N * OPENING_N);
    opening->phase = SYNTH_OPENING_LEARNING;
}

/* `misled`: this sample's packet shows that the silence before it hid a lost one. */
static bool opening_is_learning(synth_opening *opening, const synth_parameters *p, bool arrived, bool misled)
{
    if (opening->phase != SYNTH_OPENING_OVER && misled) {
        opening_start(opening, p);
    } else if (opening->phase == SYNTH_OPENING_UNCONFIRMED && arrived) {
        opening->phase = SYNTH_OPENING_OVER;
    }
    return opening->phase == SYNTH_OPENING_LEARNING;
}

/* An overloaded reading goes to the detector's own filter, which raises the alarm for it. */
static bool opening_is_wild(const synth_parameters *p, const synth_real *y, int h)
{
    const synth_real ranges = (synth_real)((synth_bits)1 << (SYNTH_FRACTION_BITS - 4));
    return !synth_is_missing(y[h]) && synth_abs(y[h]) > ranges * p->y_range[h];
}

/* Takes in that c x + v lies between `low` and `high`. An interval with an open end tells nothing yet. */
static void opening_learn(synth_opening *opening, const synth_real *c, synth_real noise, synth_real low,
                          synth_real high)
{
    synth_real Pc[OPENING_N], m[OPENING_N], shared[OPENING_N], half = 0.5f * (high - low);
    synth_real surprise, variance, deviation, widened;
    if (synth_is_missing(half) || half > 0.25f * SYNTH_ENDLESS) return;
    noise += half * half;
    surprise = low + half - synth_dot(c, opening->x, OPENING_N);
    variance = synth_spread(opening->P, c, noise, OPENING_N, Pc);
    deviation = SYNTH_SQRT(variance);
    start_multiply(m, c, opening->U, 1, OPENING_N);
    for (int i = 0; i < OPENING_N; i++) synth_add_scaled(opening->U + i * OPENING_N, -Pc[i] / variance, m, OPENING_N);
    for (int j = 0; j < OPENING_N; j++) m[j] /= deviation;
    widened = start_condition(opening->U, OPENING_N, m, OPENING_N, shared);
    synth_add_scaled(opening->x, surprise / deviation / widened, shared, OPENING_N);
    synth_correct(opening->x, opening->P, c, noise, variance, surprise / variance, 0.0f, Pc, OPENING_N, shared);
}

/* Predicts. The detector's filter then takes over x and P, which is complete once U is small. */
static void opening_move_on(synth_opening *opening, const synth_parameters *p, const synth_real *u, bool silent)
{
    synth_real Bu[OPENING_N], moved[OPENING_N * OPENING_N];
    SYNTH_APPLY(Bu, p, B, u);
    synth_predict(opening->x, opening->P, p->A, Bu, p->Q, OPENING_N, moved);
    start_multiply(moved, p->A, opening->U, OPENING_N, OPENING_N);
    synth_copy(opening->U, moved, OPENING_N * OPENING_N);
    if (!start_is_within(opening->U, p->U_limit, OPENING_N)) return;
    synth_multiply_transposed(moved, opening->U, opening->U, OPENING_N, OPENING_N, OPENING_N);
    synth_add_scaled(opening->P, 1.0f, moved, OPENING_N * OPENING_N);
    opening->phase = silent ? SYNTH_OPENING_UNCONFIRMED : SYNTH_OPENING_OVER;
}

#endif
