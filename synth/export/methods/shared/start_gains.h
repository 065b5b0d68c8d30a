/* A linear filter's gains, made optimal for a start that is not known. */
#ifndef SYNTH_START_GAINS_H
#define SYNTH_START_GAINS_H

#include "start.h"

/* A reading whose variance the start raises this many times tells of the state, and nothing of a fault. */
#define SYNTH_SPENT 1e4f

/* Changes the gains of z = W r and x+ = A x + G' z, for p readings, so that z is white in spite of the error U s.
 * Readings after the first `fused` go on to move the state only by what they tell of s.
 *
 * `rows` holds (p + n) * n numbers and ends with the next step's U; `shared` holds p + n.
 * Returns whether a reading is spent. */
static bool start_widen(const synth_real *U, const synth_real *A, const synth_real *C, synth_real *W, synth_real *G,
                        int n, int p, int fused, synth_real *rows, synth_real *shared)
{
    bool spent = false;
    synth_real *following = rows + p * n;
    synth_fill(G + fused * n, 0.0f, (p - fused) * n);
    start_multiply(rows, C, U, p, n);
    start_multiply(following, A, U, n, n);
    for (int left = p; left != 0; left--) {
        int i = left - 1;
        for (int column = 0; column < n; column++) {
            synth_real total = 0.0f;
            for (int j = 0; j <= i; j++) total += W[i * p + j] * rows[j * n + column];
            rows[i * n + column] = total;
            for (int a = 0; a < n; a++) following[a * n + column] -= G[i * n + a] * total;
        }
    }
    for (int i = 0; i < p; i++) {
        synth_real variance = start_condition(rows + (i + 1) * n, p + n - i - 1, rows + i * n, n, shared + i + 1);
        synth_real deviation = SYNTH_SQRT(variance);
        if (variance > SYNTH_SPENT) spent = true;
        for (int a = 0; a < n; a++) {
            synth_real moved = shared[p + a];
            for (int j = i + 1; j < p; j++) moved += G[j * n + a] * shared[j];
            G[i * n + a] = G[i * n + a] * deviation + moved / deviation;
        }
        for (int column = 0; column <= i; column++) {
            for (int j = i + 1; j < p; j++) W[j * p + column] -= shared[j] / variance * W[i * p + column];
            W[i * p + column] /= deviation;
        }
    }
    return spent;
}

#endif
