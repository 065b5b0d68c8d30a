/* The half of the Kalman filter's step that does not depend on the readings' values. */
#ifndef SYNTH_KALMAN_GAINS_H
#define SYNTH_KALMAN_GAINS_H

#include "kalman_plant.h"

typedef struct {
    synth_real W[SYNTH_OUTPUTS * SYNTH_OUTPUTS]; /* z = W r is white with variance 1; zero for missing readings */
    synth_real G[SYNTH_OUTPUTS * SYNTH_STATES];  /* row i moves the next prediction per unit of z[i] */
    synth_real following[SYNTH_STATES * SYNTH_STATES]; /* the next error covariance, if this update is made */
} synth_gains;

/* The gains for the prediction's error covariance. Of `y` it only matters which readings are missing.
 * The first SYNTH_FUSED readings update the filter. The others are only whitened, given those. */
void synth_find_gains(synth_gains *gains, const synth_real *covariance, const synth_real *matrices,
                      const synth_real *y);

#endif
