#include "signatures.h"

enum { N = SYNTH_FILTER_STATES };

void synth_weigh(synth_candidate *bank, int onsets, int channel, const float *c, const float *d, float score,
                 float information)
{
    for (int fault = 0; fault < SYNTH_FAULTS; fault++) {
        for (int onset = 0; onset < onsets; onset++, bank++) {
            float g = d[fault] + synth_dot(c, bank->error, N);
            bank->shift[channel] = g;
            bank->match += g * score;
            bank->energy += g * g * information;
        }
    }
}

void synth_absorb(synth_candidate *bank, int onsets, int channel, const float *gain, float scale)
{
    for (int i = 0; i < SYNTH_FAULTS * onsets; i++) {
        synth_add_scaled(bank[i].error, -scale * bank[i].shift[channel], gain, N);
    }
}

void synth_carry(synth_candidate *bank, int onsets, const float *A, const float *Bf)
{
    float moved[N];
    for (int fault = 0; fault < SYNTH_FAULTS; fault++) {
        for (int onset = 0; onset < onsets; onset++, bank++) {
            synth_apply(moved, A, bank->error, N, N);
            for (int i = 0; i < N; i++) bank->error[i] = moved[i] + Bf[i * SYNTH_FAULTS + fault];
        }
    }
}

float synth_best_ratio(const synth_candidate *bank, int onsets, int fault, float least)
{
    float best = 0.0f;
    bank += fault * onsets;
    for (int onset = 0; onset < onsets; onset++, bank++) {
        float energy = bank->energy + least;
        float ratio = energy > 0.0f ? bank->match / energy * bank->match : 0.0f;
        if (ratio > best) best = ratio;
    }
    return best;
}
