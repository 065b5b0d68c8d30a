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

/* Some compilers for small processors make a double as short as a float. */
typedef char the_number_type_must_have_its_full_width[sizeof(synth_real) == sizeof(synth_bits) ? 1 : -1];

#define EXPONENT_BITS ((synth_bits)(2 * SYNTH_EXPONENT_BIAS + 1) << SYNTH_FRACTION_BITS)

synth_real synth_missing(void)
{
    synth_real_bits quiet_nan;
    quiet_nan.bits = EXPONENT_BITS | EXPONENT_BITS >> 1;
    return quiet_nan.value;
}

bool synth_is_missing(synth_real value)
{
    synth_real_bits number;
    number.value = value;
    return (number.bits & EXPONENT_BITS) == EXPONENT_BITS;
}

void synth_apply(synth_real *out, const synth_real *gain, const synth_real *in, int rows, int columns)
{
    for (int i = 0; i < rows; i++) {
        synth_real sum = 0.0f;
        for (int j = 0; j < columns; j++) sum += *gain++ * in[j];
        out[i] = sum;
    }
}

synth_real synth_abs(synth_real value)
{
    synth_real_bits number;
    number.value = value;
    number.bits &= (synth_bits)-1 >> 1;
    return number.value;
}

synth_real synth_sum_of_squares(const synth_real *values, int count)
{
    synth_real sum;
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
