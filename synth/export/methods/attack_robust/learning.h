/* The steps of a filter that is still learning its first state. Define ORDER and RESIDUALS before including this.
 * A step is: whiten; and unless the sample is skipped, correct. */
#ifndef SYNTH_LEARNING_H
#define SYNTH_LEARNING_H

#include "start_gains.h"

typedef struct {
    synth_real G[RESIDUALS * ORDER], rows[(RESIDUALS + ORDER) * ORDER];
} lesson;

/* Whitens the residual r again, for the error U s. A, C and G are those of the steady filter. */
static void whiten(lesson *now, const synth_real *U, const synth_real *A, const synth_real *C, const synth_real *G,
                   synth_real *r)
{
    synth_real W[RESIDUALS * RESIDUALS], shared[RESIDUALS + ORDER] = {0};
    for (int i = 0; i < RESIDUALS * RESIDUALS; i++) W[i] = i % (RESIDUALS + 1) == 0 ? 1.0f : 0.0f;
    synth_copy(now->G, G, RESIDUALS * ORDER);
    start_widen(U, A, C, W, now->G, ORDER, RESIDUALS, RESIDUALS, now->rows, shared);
    synth_apply(shared, W, r, RESIDUALS, RESIDUALS);
    synth_copy(r, shared, RESIDUALS);
}

/* Adds the correction to the uncorrected next state, and moves U on. Returns whether U is still in use. */
static bool correct(const lesson *now, synth_real *U, const synth_real *limit, const synth_real *r, synth_real *next)
{
    for (int i = 0; i < RESIDUALS * ORDER; i++) next[i % ORDER] += now->G[i] * r[i / ORDER];
    synth_copy(U, now->rows + RESIDUALS * ORDER, ORDER * ORDER);
    return !start_is_within(U, limit, ORDER);
}

#endif
