/* Readings that a filter's own covariance makes unbelievable. Their likelihood would underflow. */
#ifndef SYNTH_OUTLIERS_H
#define SYNTH_OUTLIERS_H

#include "gaussian.h"

#define SYNTH_ABSURD 1e6f /* standard deviations */

/* Whether all from `low` to `high` is more than so many standard deviations from the prediction c x. */
bool synth_misses(const synth_real *x, const synth_real *P, const synth_real *c, synth_real noise, synth_real low,
                  synth_real high, synth_real deviations);

/* Whether all from `low` to `high` is absurdly far from the prediction c x, and from zero too.
 * The second test, against one step's noise, lets ordinary readings bring back a filter that has strayed. */
bool synth_is_absurd(const synth_real *x, const synth_real *P, const synth_real *Q, const synth_real *c,
                     synth_real noise, synth_real low, synth_real high);

#endif
