/* Candidates: how the innovations would have shifted, had a fault stepped to 1 at some time.
 * A bank is an array that holds `onsets` candidates for the first fault, then for the second, and so on. */
#ifndef SYNTH_SIGNATURES_H
#define SYNTH_SIGNATURES_H

#include "matrix.h"

typedef struct {
    synth_real error[SYNTH_FILTER_STATES]; /* e, which the step would have left in the filter's state */
    synth_real shift[SYNTH_OUTPUTS];       /* g at this step */
    synth_real match, energy;              /* the sums u of g score, and J of g^2 information */
} synth_candidate;

/* Compares a channel's score with the shifts g = c e + d. `d` has an entry for each fault. */
void synth_weigh(synth_candidate *bank, int onsets, int channel, const synth_real *c, const synth_real *d,
                 synth_real score, synth_real information);

/* After synth_weigh: the filter moves its state by scale * gain per unit of that channel's innovation. */
void synth_absorb(synth_candidate *bank, int onsets, int channel, const synth_real *gain, synth_real scale);

/* e = A e + Bf */
void synth_carry(synth_candidate *bank, int onsets, const synth_real *A, const synth_real *Bf);

/* The largest u^2 / (J + least) among a fault's candidates: twice the log of its likelihood ratio. */
synth_real synth_best_ratio(const synth_candidate *bank, int onsets, int fault, synth_real least);

#endif
