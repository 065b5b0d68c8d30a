#include "truncated.h"

#include <math.h>

#define TAIL 2.0f       /* beyond this a continued fraction converges faster than the series */
#define NO_MASS 12.0f   /* beyond this the density is nothing to float32 */
#define FARTHEST 1e18f  /* its square still fits */
#define NARROWEST 1e-30f

static float density(float x)
{
    return synth_exp(-0.5f * x * x - SYNTH_LOG_ROOT_TWO_PI);
}

/* E[t - x] given t > x >= TAIL, and in `second` E[(t - x)^2], by Laplace's continued fraction. */
static float overshoot(float x, float *second)
{
    float ratio = 0, first;
    for (int n = 4 + (int)(50 / x); n > 1; n--) ratio = (float)n / (x + ratio);
    first = 1 / (x + ratio);
    *second = first * ratio;
    return first;
}

/* P(t > x), given the density at x. */
static float beyond(float x, float at_x)
{
    float size = fabsf(x), term = x, sum = 0;
    if (size > TAIL) {
        float tail = at_x / (size + overshoot(size, &term));
        return x > 0 ? tail : 1 - tail;
    }
    for (int n = 3; fabsf(term) > 1e-8f; n += 2) {
        sum += term;
        term *= x * x / (float)n;
    }
    return 0.5f - at_x * sum;
}

static void central(synth_moments *out, float a, float b)
{
    float at_a = density(a), at_b = density(b), mass = beyond(a, at_a) - beyond(b, at_b);
    out->log_probability = synth_log(mass);
    out->mean = (at_a - at_b) / mass;
    out->variance = 1 + (a * at_a - b * at_b) / mass - out->mean * out->mean;
}

/* Integrates the Taylor series of the density about the centre, two terms at a time. */
static void narrow(synth_moments *out, float centre, float half)
{
    float even = 1, odd = -centre * half, mass = 0, first = 0, second = 0;
    for (int n = 0; n < 12; n += 2) {
        mass += even / (float)(n + 1);
        first += odd / (float)(n + 3);
        second += even / (float)(n + 3);
        even = -half * (centre * odd + half * even) / (float)(n + 2);
        odd = -half * (centre * even + half * odd) / (float)(n + 3);
    }
    first /= mass;
    out->log_probability = synth_log(2 * half * mass + NARROWEST) - 0.5f * centre * centre - SYNTH_LOG_ROOT_TWO_PI;
    out->mean = centre + half * first;
    out->variance = half * half * (second / mass - first * first);
}

/* The tail beyond a less the tail beyond b, with moments taken about a. */
static void remote(synth_moments *out, float a, float b)
{
    float second, first = overshoot(a, &second);
    float mass = 1 / (a + first), width = b - a, decay = 0.5f * width * (a + b);
    if (decay < 25) {
        float second_b, first_b = overshoot(b, &second_b);
        float share = synth_exp(-decay) * (a + first) / (b + first_b);
        first = (first - share * (width + first_b)) / (1 - share);
        second = (second - share * (width * (width + 2 * first_b) + second_b)) / (1 - share);
        mass *= 1 - share;
    }
    out->log_probability = synth_log(mass) - 0.5f * a * a - SYNTH_LOG_ROOT_TWO_PI;
    out->mean = a + first;
    out->variance = second - first * first;
}

static float clipped(float x, float limit)
{
    return x > limit ? limit : x < -limit ? -limit : x;
}

void synth_truncate(synth_moments *out, float a, float b)
{
    bool reflect = a < -b;
    float low = clipped(reflect ? -b : a, FARTHEST), high = clipped(reflect ? -a : b, FARTHEST);
    if ((high - low) * (high > 1 ? high : 1) < 1) {
        narrow(out, 0.5f * (low + high), 0.5f * (high - low));
    } else if (low > TAIL) {
        remote(out, low, high);
    } else {
        central(out, clipped(low, NO_MASS), clipped(high, NO_MASS));
    }
    if (reflect) out->mean = -out->mean;
    if (out->variance > 1) out->variance = 1;
}
