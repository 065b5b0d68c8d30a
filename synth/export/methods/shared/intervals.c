#include "intervals.h"

#include <math.h>

enum { N = SYNTH_FILTER_STATES };

void synth_observe(synth_observation *out, synth_real *x, synth_real *P, const synth_real *c, synth_real noise,
                   synth_real low, synth_real high)
{
    synth_real scratch[N], expected = synth_dot(c, x, N), kept = 0.0f;
    synth_real variance = out->variance = synth_spread(P, c, noise, N, out->Pc);
    if (low == high) {
        out->score = (low - expected) / variance;
        out->log_likelihood = -0.5f * (out->score * (low - expected) + synth_log(variance)) - SYNTH_LOG_ROOT_TWO_PI;
    } else {
        synth_moments moments;
        synth_real scale = 1.0f / SYNTH_SQRT(variance);
        synth_truncate(&moments, (low - expected) * scale, (high - expected) * scale);
        out->log_likelihood = moments.log_probability;
        out->score = moments.mean * scale;
        kept = moments.variance;
    }
    out->information = (1.0f - kept) / variance;
    if (variance > noise) synth_correct(x, P, c, noise, variance, out->score, kept, out->Pc, N, scratch);
}

void synth_silent_box(const synth_parameters *p, const synth_real *reference, synth_real *low, synth_real *high)
{
    synth_real radius = 1.0f, stretch = 1.0f;
#if SYNTH_TRIGGER_RELATIVE
    synth_real weighted[SYNTH_OUTPUTS];
    SYNTH_APPLY(weighted, p, box_size, reference);
    radius = SYNTH_SQRT(synth_sum_of_squares(weighted, SYNTH_OUTPUTS));
    stretch = p->box_stretch;
#endif
    for (int h = 0; h < SYNTH_OUTPUTS; h++) {
        low[h] = stretch * reference[h] - radius * p->box_reach[h];
        high[h] = stretch * reference[h] + radius * p->box_reach[h];
    }
}
