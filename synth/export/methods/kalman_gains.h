/* The half of the Kalman filter's step that does not depend on the readings' values. */
#ifndef SYNTH_KALMAN_GAINS_H
#define SYNTH_KALMAN_GAINS_H

#include "kalman_plant.h"

typedef struct {
    float W[SYNTH_OUTPUTS * SYNTH_OUTPUTS]; /* z = W r is white with variance 1; zero for missing readings */
    float G[SYNTH_OUTPUTS * SYNTH_STATES];  /* row i moves the next prediction per unit of z[i] */
    float following[SYNTH_STATES * SYNTH_STATES]; /* the next error covariance, if this update is made */
} synth_gains;

/* The gains for the prediction's error covariance. Of `y` it only matters which readings are missing.
 * The first SYNTH_FUSED readings update the filter. The others are only whitened, given those. */
void synth_find_gains(synth_gains *gains, const float *covariance, const float *matrices, const float *y);

#endif
