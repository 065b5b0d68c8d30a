#include "signatures.h"

enum { N = SYNTH_FILTER_STATES };

void synth_weigh(synth_candidate *bank, int onsets, int channel, const synth_real *c, const synth_real *d,
                 synth_real score, synth_real information)
{
    for (int fault = 0; fault < SYNTH_FAULTS; fault++) {
        for (int onset = 0; onset < onsets; onset++, bank++) {
            synth_real g = d[fault] + synth_dot(c, bank->error, N);
            bank->shift[channel] = g;
            bank->match += g * score;
            bank->energy += g * g * information;
        }
    }
}

void synth_absorb(synth_candidate *bank, int onsets, int channel, const synth_real *gain, synth_real scale)
{
    for (int i = 0; i < SYNTH_FAULTS * onsets; i++) {
        synth_add_scaled(bank[i].error, -scale * bank[i].shift[channel], gain, N);
    }
}

void synth_carry(synth_candidate *bank, int onsets, const synth_real *A, const synth_real *Bf)
{
    synth_real moved[N];
    for (int fault = 0; fault < SYNTH_FAULTS; fault++) {
        for (int onset = 0; onset < onsets; onset++, bank++) {
            synth_apply(moved, A, bank->error, N, N);
            for (int i = 0; i < N; i++) bank->error[i] = moved[i] + Bf[i * SYNTH_FAULTS + fault];
        }
    }
}

synth_real synth_best_ratio(const synth_candidate *bank, int onsets, int fault, synth_real least)
{
    synth_real best = 0.0f;
    bank += fault * onsets;
    for (int onset = 0; onset < onsets; onset++, bank++) {
        synth_real energy = bank->energy + least;
        synth_real ratio = energy > 0.0f ? bank->match / energy * bank->match : 0.0f;
        if (ratio > best) best = ratio;
    }
    return best;
}
