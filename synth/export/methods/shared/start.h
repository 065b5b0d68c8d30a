/* Starting on a plant whose state nobody knows. The error that the start still leaves is U s, for a standard
 * normal s. The square root U begins very wide, and the readings shrink it until it can be dropped.
 *
 * This and the headers that include it have no .c file, so that a build's list of sources does not depend on them. */
#ifndef SYNTH_START_H
#define SYNTH_START_H

#include <math.h>

#include "numbers.h"

/* Whether each row of the n x n matrix U is within its limit. */
static bool start_is_within(const synth_real *U, const synth_real *limit, int n)
{
    for (int i = 0; i < n * n; i++) {
        if (synth_abs(U[i]) > limit[i / n]) return false;
    }
    return true;
}

/* product = A U, for `count` rows of A. */
static void start_multiply(synth_real *product, const synth_real *A, const synth_real *U, int count, int n)
{
    for (int i = 0; i < count; i++, A += n) {
        for (int j = 0; j < n; j++) {
            synth_real total = 0.0f;
            for (int a = 0; a < n; a++) total += A[a] * U[a * n + j];
            *product++ = total;
        }
    }
}

/* Takes in a reading m s + white noise, by Carlson's update, and returns its variance. The `count` rows are those
 * of other quantities. They shrink, and `shared` gets their covariances with the reading. */
static synth_real start_condition(synth_real *rows, int count, const synth_real *m, int n, synth_real *shared)
{
    synth_real variance = 1.0f;
    synth_fill(shared, 0.0f, count);
    for (int j = 0; j < n; j++) {
        synth_real pull = m[j] / variance, grown = variance + m[j] * m[j], kept = SYNTH_SQRT(variance / grown);
        for (int i = 0; i < count; i++) {
            synth_real entry = rows[i * n + j];
            rows[i * n + j] = kept * (entry - pull * shared[i]);
            shared[i] += entry * m[j];
        }
        variance = grown;
    }
    return variance;
}

#endif
