#include "gaussian.h"

void synth_propagate(synth_real *P, const synth_real *A, const synth_real *Q, int n, synth_real *scratch)
{
    synth_multiply_transposed(scratch, A, P, n, n, n);
    for (int i = 0; i < n; i++) {
        for (int j = 0; j <= i; j++) {
            P[i * n + j] = P[j * n + i] = Q[i * n + j] + synth_dot(scratch + i * n, A + j * n, n);
        }
    }
}

void synth_predict(synth_real *x, synth_real *P, const synth_real *A, const synth_real *drive, const synth_real *Q,
                   int n, synth_real *scratch)
{
    synth_copy(scratch, x, n);
    for (int i = 0; i < n; i++) x[i] = drive[i] + synth_dot(A + i * n, scratch, n);
    synth_propagate(P, A, Q, n, scratch);
}

synth_real synth_spread(const synth_real *P, const synth_real *c, synth_real noise, int n, synth_real *Pc)
{
    synth_real variance;
    synth_apply(Pc, P, c, n, n);
    variance = synth_dot(c, Pc, n);
    return variance > 0.0f ? variance + noise : noise;
}

void synth_shrink(synth_real *P, const synth_real *c, synth_real noise, synth_real variance, synth_real kept,
                  const synth_real *Pc, int n, synth_real *scratch)
{
    synth_real information = (1.0f - kept) / variance, weight = kept + information * noise, *leftover = scratch;
    for (int i = 0; i < n; i++) {
        synth_add_scaled(P + i * n, -information * Pc[i], Pc, n);
        /* Zero but for the rounding of the line above, which this term takes back. */
        leftover[i] = information * (weight * Pc[i] - synth_dot(P + i * n, c, n));
    }
    for (int i = 0; i < n; i++) {
        for (int j = 0; j <= i; j++) {
            synth_real lower = P[i * n + j] + leftover[i] * Pc[j], upper = P[j * n + i] + leftover[j] * Pc[i];
            P[i * n + j] = P[j * n + i] = 0.5f * (lower + upper);
        }
    }
}

void synth_correct(synth_real *x, synth_real *P, const synth_real *c, synth_real noise, synth_real variance,
                   synth_real score, synth_real kept, const synth_real *Pc, int n, synth_real *scratch)
{
    synth_add_scaled(x, score, Pc, n);
    synth_shrink(P, c, noise, variance, kept, Pc, n, scratch);
}
