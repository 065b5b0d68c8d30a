#include "matrix.h"

synth_real synth_dot(const synth_real *a, const synth_real *b, int count)
{
    synth_real sum = 0.0f;
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

void synth_add_scaled(synth_real *out, synth_real scale, const synth_real *in, int count)
{
    for (int i = 0; i < count; i++) out[i] += scale * in[i];
}

void synth_multiply(synth_real *out, const synth_real *A, const synth_real *B, int rows, int inner, int columns)
{
    for (int i = 0; i < rows; i++, out += columns) {
        for (int j = 0; j < columns; j++) out[j] = 0.0f;
        for (int k = 0; k < inner; k++) synth_add_scaled(out, *A++, B + k * columns, columns);
    }
}

void synth_multiply_transposed(synth_real *out, const synth_real *A, const synth_real *B, int rows, int inner, int columns)
{
    for (int i = 0; i < rows; i++, A += inner) {
        for (int j = 0; j < columns; j++) *out++ = synth_dot(A, B + j * inner, inner);
    }
}
