/* The steps of a Gaussian filter, in place on a mean x and a covariance P of n states.
 * Readings are taken in one at a time, in Joseph's form, which keeps P positive definite in float32. */
#ifndef SYNTH_GAUSSIAN_H
#define SYNTH_GAUSSIAN_H

#include "matrix.h"

/* P = A P A' + Q. The scratch holds n * n floats. Q may be P itself. */
void synth_propagate(float *P, const float *A, const float *Q, int n, float *scratch);

/* The same, and x = A x + drive. */
void synth_predict(float *x, float *P, const float *A, const float *drive, const float *Q, int n, float *scratch);

/* The variance c'Pc + noise of a reading before it is seen. Fills Pc. */
float synth_spread(const float *P, const float *c, float noise, int n, float *Pc);

/* After synth_spread: P -= (1 - kept) Pc Pc' / variance. The scratch holds n floats.
 * `kept` is the share of the reading's variance that is left once it is seen: 0 for a number. */
void synth_shrink(float *P, const float *c, float noise, float variance, float kept, const float *Pc, int n,
                  float *scratch);

/* The same, and x += Pc score. A number's score is its innovation over `variance`. */
void synth_correct(float *x, float *P, const float *c, float noise, float variance, float score, float kept,
                   const float *Pc, int n, float *scratch);

#endif
