#include "norm.h"

#if SYNTH_FIXED

synth_real synth_norm(const synth_real *values, int count)
{
    synth_square rest = synth_sum_of_squares(values, count), root = 0;
    for (synth_square bit = 1UL << 30; bit; bit >>= 2) {
        synth_square trial = root | bit;
        root >>= 1;
        if (rest >= trial) {
            rest -= trial;
            root |= bit;
        }
    }
    return synth_saturate((int32_t)root + (rest != 0));
}

#else

#include <math.h>

float synth_norm(const float *values, int count)
{
    return sqrtf(synth_sum_of_squares(values, count));
}

#endif
