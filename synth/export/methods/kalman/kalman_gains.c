#include "kalman_gains.h"

#include <math.h>
#include <string.h>

enum { N = SYNTH_STATES, P = SYNTH_OUTPUTS };

/* The readings that are present, mixed so that their noises are uncorrelated. Zeros for the others. */
typedef struct {
    synth_real unmix[P][P]; /* unit lower triangular */
    synth_real rows[P][N];  /* unmix C */
    synth_real noise[P];
} channels;

static void decorrelate(channels *out, const synth_real *C, const synth_real *R, const synth_real *y)
{
    memset(out, 0, sizeof *out);
    for (int i = 0; i < P; i++) {
        if (synth_is_missing(y[i])) continue;
        out->unmix[i][i] = 1.0f;
        out->noise[i] = R[i * P + i];
        synth_copy(out->rows[i], C + i * N, N);
        for (int earlier = 0; earlier < i; earlier++) {
            synth_real shared = synth_dot(out->unmix[earlier], R + i * P, P);
            synth_real share = out->noise[earlier] > 0.0f ? shared / out->noise[earlier] : 0.0f;
            out->noise[i] -= share * shared;
            synth_add_scaled(out->unmix[i], -share, out->unmix[earlier], P);
            synth_add_scaled(out->rows[i], -share, out->rows[earlier], N);
        }
        if (out->noise[i] < 0.0f) out->noise[i] = 0.0f;
    }
}

/* The prediction, with A - J C and Q - J S' for J = S R^-1: the readings tell part of the process noise. */
static void look_ahead(synth_real *covariance, const synth_real *matrices, const channels *seen, synth_real *scratch)
{
    synth_real A[N * N], Q[N * N], shared[N];
    synth_copy(A, matrices + SYNTH_AT_A, N * N);
    synth_copy(Q, matrices + SYNTH_AT_Q, N * N);
    for (int i = 0; i < SYNTH_FUSED; i++) {
        if (!(seen->noise[i] > 0.0f)) continue;
        synth_apply(shared, matrices + SYNTH_AT_S, seen->unmix[i], N, P);
        for (int a = 0; a < N; a++) {
            synth_real share = shared[a] / seen->noise[i];
            synth_add_scaled(A + a * N, -share, seen->rows[i], N);
            synth_add_scaled(Q + a * N, -share, shared, N);
        }
    }
    synth_propagate(covariance, A, Q, N, scratch);
}

void synth_find_gains(synth_gains *gains, const synth_real *covariance, const synth_real *matrices,
                      const synth_real *y)
{
    channels seen;
    synth_real updated[N * N], Pc[N], scratch[N];
    synth_real K[N * P]; /* K r is how far the earlier readings have moved the estimate */

    decorrelate(&seen, matrices + SYNTH_AT_C, matrices + SYNTH_AT_R, y);
    synth_copy(updated, covariance, N * N);
    synth_copy(gains->following, covariance, N * N);
    synth_fill(K, 0.0f, N * P);
    for (int i = 0; i < P; i++) {
        const synth_real *c = seen.rows[i];
        synth_real *w = gains->W + i * P, variance = synth_spread(updated, c, seen.noise[i], N, Pc);
        synth_real scale = variance > 0.0f ? 1.0f / SYNTH_SQRT(variance) : 0.0f;
        synth_multiply(w, c, K, 1, N, P);
        for (int j = 0; j < P; j++) w[j] = scale * (seen.unmix[i][j] - w[j]);
        for (int a = 0; a < N; a++) {
            synth_add_scaled(K + a * P, scale * Pc[a], w, P);
            gains->G[i * N + a] = scale * synth_dot(matrices + SYNTH_AT_A + a * N, Pc, N) +
                                  synth_dot(matrices + SYNTH_AT_S + a * P, w, P);
        }
        if (variance > 0.0f) synth_shrink(updated, c, seen.noise[i], variance, 0.0f, Pc, N, scratch);
#ifdef SYNTH_FLOAT64
        /* More than the update's rounding, lest a far too wide prior leave the covariance indefinite. */
        for (int a = 0; a < N * N; a += N + 1) updated[a] += 1e-15 * N * synth_abs(covariance[a]);
#endif
        if (i + 1 == SYNTH_FUSED) synth_copy(gains->following, updated, N * N);
    }
    look_ahead(gains->following, matrices, &seen, updated);
}
