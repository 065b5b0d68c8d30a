/* Float32 matrices, stored row by row. No output may overlap an input. */
#ifndef SYNTH_MATRIX_H
#define SYNTH_MATRIX_H

#include "numbers.h"

float synth_dot(const float *a, const float *b, int count);

/* out += scale * in */
void synth_add_scaled(float *out, float scale, const float *in, int count);

/* out = A B, where A is rows x inner and B is inner x columns. */
void synth_multiply(float *out, const float *A, const float *B, int rows, int inner, int columns);

/* out = A B', where B is columns x inner. */
void synth_multiply_transposed(float *out, const float *A, const float *B, int rows, int inner, int columns);

#endif
