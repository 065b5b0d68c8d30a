#include "numbers.h"

#if SYNTH_FIXED

typedef char right_shifts_must_keep_the_sign[(-2L >> 1) == -1 ? 1 : -1];

synth_real synth_saturate(int32_t value)
{
    if (value > SYNTH_REAL_MAX) return SYNTH_REAL_MAX;
    if (value < -SYNTH_REAL_MAX) return -SYNTH_REAL_MAX;
    return (synth_real)value;
}

/* The magnitudes in a row of a gain add up to less than 2^16, so its sum cannot overflow. */
void synth_apply(synth_real *out, const int16_t *gain, const uint8_t *shift, const synth_real *in, int rows,
                 int columns)
{
    for (int i = 0; i < rows; i++) {
        int32_t sum = 0;
        for (int j = 0; j < columns; j++, gain++) {
            if (*gain) sum += (int32_t)*gain * in[j];
        }
        if (shift[i]) sum = ((sum >> (shift[i] - 1)) + 1) >> 1; /* to the nearest */
        out[i] = synth_saturate(sum);
    }
}

synth_real synth_abs(synth_real value)
{
    return value < 0 ? (synth_real)-value : value;
}

synth_square synth_sum_of_squares(const synth_real *values, int count)
{
    synth_square sum = 0;
    for (int i = 0; i < count; i++) {
        synth_square square = (synth_square)((int32_t)values[i] * values[i]);
        sum += square;
        if (sum < square) return UINT32_MAX;
    }
    return sum;
}

#else

#ifdef __FAST_MATH__
#error "The bounds on rounding, and missing readings, need IEEE arithmetic: remove -ffast-math."
#endif

#define EXPONENT_BITS 0x7F800000UL

float synth_missing(void)
{
    synth_float_bits quiet_nan;
    quiet_nan.bits = 0x7FC00000UL;
    return quiet_nan.value;
}

bool synth_is_missing(float value)
{
    synth_float_bits number;
    number.value = value;
    return (number.bits & EXPONENT_BITS) == EXPONENT_BITS;
}

void synth_apply(float *out, const float *gain, const float *in, int rows, int columns)
{
    for (int i = 0; i < rows; i++) {
        float sum = 0.0f;
        for (int j = 0; j < columns; j++) sum += *gain++ * in[j];
        out[i] = sum;
    }
}

float synth_abs(float value)
{
    synth_float_bits number;
    number.value = value;
    number.bits &= 0x7FFFFFFFUL;
    return number.value;
}

float synth_sum_of_squares(const float *values, int count)
{
    float sum;
    synth_apply(&sum, values, values, 1, count);
    return sum;
}

#endif

bool synth_any_missing(const synth_real *values, int count)
{
    for (int i = 0; i < count; i++) {
        if (synth_is_missing(values[i])) return true;
    }
    return false;
}

void synth_copy(synth_real *to, const synth_real *from, int count)
{
    for (int i = 0; i < count; i++) to[i] = from[i];
}

void synth_fill(synth_real *to, synth_real value, int count)
{
    for (int i = 0; i < count; i++) to[i] = value;
}
