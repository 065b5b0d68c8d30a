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

#elif defined __SDCC

/* SDCC's sqrtf takes 500 bytes and a deep stack. Halving the exponent is at most 6% off, and three of
 * Newton's steps take that to the last place. */
float synth_norm(const float *values, int count)
{
    float square = synth_sum_of_squares(values, count);
    synth_real_bits root;
    root.value = square;
    if (!root.bits) return square;
    root.bits = (root.bits >> 1) + 0x1FC00000UL;
    for (uint8_t i = 0; i < 3; i++) root.value = 0.5f * (root.value + square / root.value);
    return root.value;
}

#else

#include <math.h>

synth_real synth_norm(const synth_real *values, int count)
{
    return SYNTH_SQRT(synth_sum_of_squares(values, count));
}

#endif
