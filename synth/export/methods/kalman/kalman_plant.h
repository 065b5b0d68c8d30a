/* The discrete model that the Kalman filter sees at one step: scheduled entries filled in, a continuous
 * plant sampled, and disturbances and uncertain entries turned into noise. */
#ifndef SYNTH_KALMAN_PLANT_H
#define SYNTH_KALMAN_PLANT_H

#include "gaussian.h"
#include "signals.h"

/* Where each matrix starts in the parameter `plant`. Outputs are in the order of the parameter `order`. */
enum {
    SYNTH_AT_A = 0,
    SYNTH_AT_B = SYNTH_AT_A + SYNTH_STATES * SYNTH_STATES,
    SYNTH_AT_C = SYNTH_AT_B + SYNTH_STATES * SYNTH_INPUTS,
    SYNTH_AT_D = SYNTH_AT_C + SYNTH_OUTPUTS * SYNTH_STATES,
    SYNTH_AT_BD = SYNTH_AT_D + SYNTH_OUTPUTS * SYNTH_INPUTS,
    SYNTH_AT_DD = SYNTH_AT_BD + SYNTH_STATES * SYNTH_DISTURBANCES,
    SYNTH_AT_BF = SYNTH_AT_DD + SYNTH_OUTPUTS * SYNTH_DISTURBANCES,
    SYNTH_AT_DF = SYNTH_AT_BF + SYNTH_STATES * SYNTH_FAULTS,
    SYNTH_AT_Q = SYNTH_AT_DF + SYNTH_OUTPUTS * SYNTH_FAULTS,
    SYNTH_AT_R = SYNTH_AT_Q + SYNTH_STATES * SYNTH_STATES,
    SYNTH_AT_S = SYNTH_AT_R + SYNTH_OUTPUTS * SYNTH_OUTPUTS,
    SYNTH_AT_SIGMA = SYNTH_AT_S + SYNTH_STATES * SYNTH_OUTPUTS,
    SYNTH_PLANT_SIZE = SYNTH_AT_SIGMA + SYNTH_UNCERTAIN_TERMS
};

#if !SYNTH_CONSTANT

typedef struct {
    synth_real matrices[SYNTH_PLANT_SIZE];
#if SYNTH_UNCERTAIN_TERMS
    synth_real mean[SYNTH_STATES + SYNTH_INPUTS];       /* of the healthy state, then this step's input */
    synth_real covariance[SYNTH_STATES * SYNTH_STATES]; /* of the healthy state */
#endif
} synth_kalman_plant;

void synth_kalman_plant_start(synth_kalman_plant *plant, const synth_parameters *p);

/* Call once per step. Fills `matrices`. */
void synth_kalman_plant_step(synth_kalman_plant *plant, const synth_parameters *p, const synth_known *known);

#endif
#endif
