/* All that the runtime may take from <math.h>. */
double sqrt(double);
float fabsf(float);
float sqrtf(float);
