#include "matrix.h"

float synth_dot(const float *a, const float *b, int count)
{
    float sum = 0.0f;
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

void synth_add_scaled(float *out, float scale, const float *in, int count)
{
    for (int i = 0; i < count; i++) out[i] += scale * in[i];
}

void synth_multiply(float *out, const float *A, const float *B, int rows, int inner, int columns)
{
    for (int i = 0; i < rows; i++, out += columns) {
        for (int j = 0; j < columns; j++) out[j] = 0.0f;
        for (int k = 0; k < inner; k++) synth_add_scaled(out, *A++, B + k * columns, columns);
    }
}

void synth_multiply_transposed(float *out, const float *A, const float *B, int rows, int inner, int columns)
{
    for (int i = 0; i < rows; i++, A += inner) {
        for (int j = 0; j < columns; j++) *out++ = synth_dot(A, B + j * inner, inner);
    }
}
