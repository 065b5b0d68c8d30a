#include "outliers.h"

#include <math.h>

enum { N = SYNTH_FILTER_STATES };

bool synth_misses(const synth_real *x, const synth_real *P, const synth_real *c, synth_real noise, synth_real low,
                  synth_real high, synth_real deviations)
{
    synth_real unused[N], mean = synth_dot(c, x, N);
    synth_real reach = deviations * SYNTH_SQRT(synth_spread(P, c, noise, N, unused));
    return low - mean > reach || mean - high > reach;
}

bool synth_is_absurd(const synth_real *x, const synth_real *P, const synth_real *Q, const synth_real *c,
                     synth_real noise, synth_real low, synth_real high)
{
    synth_real unused[N], reach = SYNTH_ABSURD * SYNTH_SQRT(synth_spread(Q, c, noise, N, unused));
    return (low > reach || -high > reach) && synth_misses(x, P, c, noise, low, high, SYNTH_ABSURD);
}
