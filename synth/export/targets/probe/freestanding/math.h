/* All that the runtime may take from <math.h>: what both SDCC and compiler-rt have. */
float expf(float);
float fabsf(float);
float logf(float);
float sqrtf(float);
