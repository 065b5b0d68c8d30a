#include "gaussian.h"

void synth_propagate(float *P, const float *A, const float *Q, int n, float *scratch)
{
    synth_multiply_transposed(scratch, A, P, n, n, n);
    for (int i = 0; i < n; i++) {
        for (int j = 0; j <= i; j++) {
            P[i * n + j] = P[j * n + i] = Q[i * n + j] + synth_dot(scratch + i * n, A + j * n, n);
        }
    }
}

void synth_predict(float *x, float *P, const float *A, const float *drive, const float *Q, int n, float *scratch)
{
    synth_copy(scratch, x, n);
    for (int i = 0; i < n; i++) x[i] = drive[i] + synth_dot(A + i * n, scratch, n);
    synth_propagate(P, A, Q, n, scratch);
}

float synth_spread(const float *P, const float *c, float noise, int n, float *Pc)
{
    float variance;
    synth_apply(Pc, P, c, n, n);
    variance = synth_dot(c, Pc, n);
    return variance > 0.0f ? variance + noise : noise;
}

void synth_shrink(float *P, const float *c, float noise, float variance, float kept, const float *Pc, int n,
                  float *scratch)
{
    float information = (1.0f - kept) / variance, weight = kept + information * noise, *leftover = scratch;
    for (int i = 0; i < n; i++) {
        synth_add_scaled(P + i * n, -information * Pc[i], Pc, n);
        /* Zero but for the rounding of the line above, which this term takes back. */
        leftover[i] = information * (weight * Pc[i] - synth_dot(P + i * n, c, n));
    }
    for (int i = 0; i < n; i++) {
        for (int j = 0; j <= i; j++) {
            float lower = P[i * n + j] + leftover[i] * Pc[j], upper = P[j * n + i] + leftover[j] * Pc[i];
            P[i * n + j] = P[j * n + i] = 0.5f * (lower + upper);
        }
    }
}

void synth_correct(float *x, float *P, const float *c, float noise, float variance, float score, float kept,
                   const float *Pc, int n, float *scratch)
{
    synth_add_scaled(x, score, Pc, n);
    synth_shrink(P, c, noise, variance, kept, Pc, n, scratch);
}
