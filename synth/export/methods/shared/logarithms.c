#include "logarithms.h"

/* log 2, split so that whole multiples of the first part are exact. */
#define LOG_TWO_HIGH 0.693359375f
#define LOG_TWO_LOW -2.12194440e-4f

#define ONE_BITS ((synth_bits)SYNTH_EXPONENT_BIAS << SYNTH_FRACTION_BITS)
#define ROOT_HALF_BITS (ONE_BITS - ((synth_bits)0x4AFB0DUL << (SYNTH_FRACTION_BITS - 23)))
#define FRACTION (((synth_bits)1 << SYNTH_FRACTION_BITS) - 1)

float synth_exp(float x)
{
    synth_real_bits power;
    float sum = 1.0f;
    int halvings;
    if (!(x > -85.0f)) return 0.0f;
    halvings = (int)(0.5f - 1.442695f * x);
    x = x + (float)halvings * LOG_TWO_HIGH + (float)halvings * LOG_TWO_LOW;
    for (int n = 7; n != 0; n--) sum = 1.0f + sum * x / (float)n;
    power.bits = ONE_BITS - ((synth_bits)halvings << SYNTH_FRACTION_BITS);
    return sum * (float)power.value;
}

/* With x = m 2^e and m within a factor of root 2 of 1, log m = 2 atanh((m - 1) / (m + 1)). */
synth_real synth_log(synth_real x)
{
    synth_real_bits m;
    synth_real e, s, sum = 0.0f;
    m.value = x;
    m.bits += ONE_BITS - ROOT_HALF_BITS;
    e = (synth_real)((int)(m.bits >> SYNTH_FRACTION_BITS) - SYNTH_EXPONENT_BIAS);
    m.bits = (m.bits & FRACTION) + ROOT_HALF_BITS;
    s = (m.value - 1.0f) / (m.value + 1.0f);
    for (int n = 9; n != -1; n -= 2) sum = sum * s * s + 2.0f / (float)n;
    return sum * s + e * LOG_TWO_LOW + e * LOG_TWO_HIGH;
}
