/* The number type: float32, float64 or fixed point. And the arithmetic that works in all three.
 *
 * A fixed-point signal is a 16-bit multiple of its own unit, a power of two that the export chose.
 * Results saturate; they never wrap. Matrices are stored row by row.
 *
 * No code here tests a signed integer with `> 0`, which SDCC 4.2 can decide from the high byte alone. */
#ifndef SYNTH_NUMBERS_H
#define SYNTH_NUMBERS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "layout.h"

/* SDCC warns of every condition that layout.h makes constant. */
#ifdef __SDCC
#pragma disable_warning 110
#pragma disable_warning 126
#endif

#ifdef __cplusplus
#define SYNTH_BEGIN_DECLARATIONS extern "C" {
#define SYNTH_END_DECLARATIONS }
#else
#define SYNTH_BEGIN_DECLARATIONS
#define SYNTH_END_DECLARATIONS
#endif

/* The length to declare for an array of n entries: C has no empty arrays. */
#define SYNTH_ROOM(n) ((n) > 0 ? (n) : 1)

SYNTH_BEGIN_DECLARATIONS

#if SYNTH_FIXED

typedef int32_t synth_reading; /* a measurement or an input, before its operating point is subtracted */
typedef int16_t synth_real;
typedef uint32_t synth_square; /* a sum of squares */

#define SYNTH_REAL_MAX 32767
#define SYNTH_NO_READING INT32_MIN
#undef synth_missing /* layout.h names the functions that floating point has instead */
#undef synth_is_missing
#define synth_missing() ((synth_real)INT16_MIN)
#define synth_is_missing(value) ((value) == INT16_MIN)

/* out = (the gain called `name` among the parameters) * in. The two must not overlap. */
#define SYNTH_APPLY(out, parameters, name, in) \
    synth_apply(out, (parameters)->name, (parameters)->name##_shift, in, SYNTH_ROWS_##name, SYNTH_COLUMNS_##name)
void synth_apply(synth_real *out, const int16_t *gain, const uint8_t *shift, const synth_real *in, int rows,
                 int columns);

synth_real synth_saturate(int32_t value);
#define synth_add(a, b) synth_saturate((int32_t)(a) + (b))
#define synth_subtract(a, b) synth_saturate((int32_t)(a) - (b))

#else

#ifdef SYNTH_FLOAT64
typedef double synth_real;
typedef uint64_t synth_bits;
#define SYNTH_FRACTION_BITS 52
#define SYNTH_EXPONENT_BIAS 1023
#define SYNTH_SQRT sqrt /* of <math.h> */
#else
typedef float synth_real;
typedef uint32_t synth_bits;
#define SYNTH_FRACTION_BITS 23
#define SYNTH_EXPONENT_BIAS 127
#define SYNTH_SQRT sqrtf
#endif

typedef synth_real synth_reading;
typedef synth_real synth_square;

typedef union {
    synth_real value;
    synth_bits bits;
} synth_real_bits;

#define SYNTH_NO_READING synth_missing()
synth_real synth_missing(void);          /* NaN */
bool synth_is_missing(synth_real value); /* NaN or infinite, told from the bits: not every compiler compares NaN */

#define SYNTH_APPLY(out, parameters, name, in) \
    synth_apply(out, (parameters)->name, in, SYNTH_ROWS_##name, SYNTH_COLUMNS_##name)
void synth_apply(synth_real *out, const synth_real *gain, const synth_real *in, int rows, int columns);

#define synth_add(a, b) ((a) + (b))
#define synth_subtract(a, b) ((a) - (b))

#endif

synth_real synth_abs(synth_real value);
synth_square synth_sum_of_squares(const synth_real *values, int count);
bool synth_any_missing(const synth_real *values, int count);
void synth_copy(synth_real *to, const synth_real *from, int count);
void synth_fill(synth_real *to, synth_real value, int count);

SYNTH_END_DECLARATIONS

#endif
