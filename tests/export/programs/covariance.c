/* Reads F, H, R, P0 and a number of steps for two states, and prints the covariance after predicting and
 * updating that often, then the least value that its determinant took on the way. */
#include <stdio.h>

#include "gaussian.h"

int main(void)
{
    float given[11], *F = given, *H = given + 4, *R = given + 6, *P = given + 7;
    float Q[4] = {0}, Pc[2], scratch[4];
    double least = 1e300;
    long steps;
    for (int i = 0; i < 11; i++) {
        if (scanf("%f", &given[i]) != 1) return 1;
    }
    if (scanf("%ld", &steps) != 1) return 1;
    while (steps--) {
        double determinant;
        synth_propagate(P, F, Q, 2, scratch);
        synth_shrink(P, H, *R, synth_spread(P, H, *R, 2, Pc), 0.0f, Pc, 2, scratch);
        determinant = P[0] > 0 ? (double)P[0] * P[3] - (double)P[1] * P[2] : -1;
        if (determinant < least) least = determinant;
    }
    printf("%.9g %.9g %.9g %.9g %.9g\n", P[0], P[1], P[2], P[3], least);
    return 0;
}
