/* A Kalman filter and the test of its innovations. A step is synth_kalman_test, then synth_kalman_move. */
#ifndef SYNTH_KALMAN_FILTER_H
#define SYNTH_KALMAN_FILTER_H

#include "evaluation.h"
#include "kalman_gains.h"

typedef struct {
    synth_real v[SYNTH_STATES + SYNTH_INPUTS + SYNTH_OUTPUTS]; /* the predicted state, then this step's u and y */
    synth_real z[SYNTH_OUTPUTS];                               /* this step's whitened innovation */
    int present;                                               /* how many readings it has */
    bool overloaded;                                           /* whether one is too large to take in */
    synth_real covariance[SYNTH_STATES * SYNTH_STATES];
    synth_gains gains;
    synth_test test;
#ifdef SYNTH_LEARNS_START
    synth_real U[SYNTH_STATES * SYNTH_STATES]; /* the square root of the error that the start still leaves */
    synth_real rows[(SYNTH_OUTPUTS + SYNTH_STATES) * SYNTH_STATES]; /* ends with the next step's U */
    bool learning; /* U is in use */
    bool spent;    /* this step's readings tell of the state, and are not tested */
    int32_t age;   /* samples with a reading, up to the parameter `rehearsal` */
#endif
#ifdef SYNTH_EXTENDED
    synth_real slopes[SYNTH_OUTPUTS * SYNTH_VARIABLES]; /* of this step's readings, by [x; u; d; f] */
    synth_real newer[SYNTH_ROOM(SYNTH_INPUTS)];         /* the inputs that a dead time lets through within it */
    synth_real noise[SYNTH_OUTPUTS];                    /* their variances, without what secants add */
    synth_real width;                                   /* of the prior */
    int32_t age, fitted; /* samples spent on the start, and how many of the last of them fitted the prior */
    bool spent;          /* this step's readings tell of the state, and are not tested */
    bool lost;           /* the equations have no value at the estimate, so the filter starts again */
#endif
#if SYNTH_CONSTANT
    bool steady; /* the covariance is H, and the step is two constant matrices */
#else
    synth_kalman_plant plant;
#endif
} synth_kalman;

void synth_kalman_start(synth_kalman *filter, const synth_parameters *p);

/* Returns false if the test had no reading to go on, or they were spent on learning the start. */
bool synth_kalman_test(synth_kalman *filter, const synth_parameters *p, const synth_real *y,
                       const synth_known *known, synth_evidence *evidence);

/* Predicts the next step. An alarm keeps the readings out if the design freezes.
 * Overflow never lasts: an overloaded reading is kept out too, and a filter whose own numbers overflow starts again. */
void synth_kalman_move(synth_kalman *filter, const synth_parameters *p, bool alarm);

/* Between the two, or for the extended filter after both: compares candidates with the innovations from `first` on,
 * and moves them as the filter moves. */
void synth_kalman_weigh(const synth_kalman *filter, const synth_parameters *p, synth_candidate *bank, int onsets,
                        int first);
void synth_kalman_follow(const synth_kalman *filter, const synth_parameters *p, synth_candidate *bank, int onsets,
                         bool alarm);

#endif
