/* Floating-point matrices, stored row by row. No output may overlap an input. */
#ifndef SYNTH_MATRIX_H
#define SYNTH_MATRIX_H

#include "numbers.h"

synth_real synth_dot(const synth_real *a, const synth_real *b, int count);

/* out += scale * in */
void synth_add_scaled(synth_real *out, synth_real scale, const synth_real *in, int count);

/* out = A B, where A is rows x inner and B is inner x columns. */
void synth_multiply(synth_real *out, const synth_real *A, const synth_real *B, int rows, int inner, int columns);

/* out = A B', where B is columns x inner. */
void synth_multiply_transposed(synth_real *out, const synth_real *A, const synth_real *B, int rows, int inner, int columns);

#endif
