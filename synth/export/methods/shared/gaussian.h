/* The steps of a Gaussian filter, in place on a mean x and a covariance P of n states.
 * Readings are taken in one at a time, in Joseph's form, which keeps P positive definite in float32. */
#ifndef SYNTH_GAUSSIAN_H
#define SYNTH_GAUSSIAN_H

#include "matrix.h"

/* P = A P A' + Q. The scratch holds n * n numbers. Q may be P itself. */
void synth_propagate(synth_real *P, const synth_real *A, const synth_real *Q, int n, synth_real *scratch);

/* The same, and x = A x + drive. */
void synth_predict(synth_real *x, synth_real *P, const synth_real *A, const synth_real *drive, const synth_real *Q,
                   int n, synth_real *scratch);

/* The variance c'Pc + noise of a reading before it is seen. Fills Pc. */
synth_real synth_spread(const synth_real *P, const synth_real *c, synth_real noise, int n, synth_real *Pc);

/* After synth_spread: P -= (1 - kept) Pc Pc' / variance. The scratch holds n numbers.
 * `kept` is the share of the reading's variance that is left once it is seen: 0 for a number. */
void synth_shrink(synth_real *P, const synth_real *c, synth_real noise, synth_real variance, synth_real kept,
                  const synth_real *Pc, int n, synth_real *scratch);

/* The same, and x += Pc score. A number's score is its innovation over `variance`. */
void synth_correct(synth_real *x, synth_real *P, const synth_real *c, synth_real noise, synth_real variance,
                   synth_real score, synth_real kept, const synth_real *Pc, int n, synth_real *scratch);

#endif
