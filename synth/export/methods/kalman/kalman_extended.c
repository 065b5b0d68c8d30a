/* The extended Kalman filter: start, test and move of kalman_filter.h for a plant of equations.
 *
 * From an unknown start the prior is as wide as the readings demand: until some in a row have fitted it,
 * one that does not fit widens it and raises no alarm. */
#include <math.h>
#include <string.h>

#include "equations.h"
#include "kalman_filter.h"
#include "wild.h"

enum { N = SYNTH_STATES, M = SYNTH_INPUTS, P = SYNTH_OUTPUTS, V = SYNTH_VARIABLES };
enum { FIRST_DISTURBANCE = N + M, FIRST_FAULT = V - SYNTH_FAULTS };
enum { FIRST_TESTED = SYNTH_FUSED < SYNTH_OUTPUTS ? SYNTH_FUSED : 0 };

#define MATRIX(name) (filter->plant.matrices + SYNTH_AT_##name)

/* v = [x; u; 0; 0] in absolute values. */
static void place(synth_real *v, const synth_real *x, const synth_real *u, const synth_parameters *p)
{
    synth_fill(v, 0.0f, V);
    for (int i = 0; i < N; i++) v[i] = p->equilibrium[i] + x[i];
    for (int i = 0; i < M; i++) v[N + i] = p->u0[i] + u[i];
}

/* A slope that is not finite, as that of a square root at zero, is taken as zero. */
static void keep_finite(synth_real *slopes, int count)
{
    for (int i = 0; i < count; i++) slopes[i] = synth_is_missing(slopes[i]) ? 0.0f : slopes[i];
}

/* The covariance that the disturbances give to two rows of slopes. */
static synth_real shared(const synth_real *one, const synth_real *other, const synth_parameters *p)
{
    synth_real total = 0.0f;
    for (int d = FIRST_DISTURBANCE; d < FIRST_FAULT; d++) total += one[d] * p->variance[d - FIRST_DISTURBANCE] * other[d];
    return total;
}

/* The slope across all that a state may be, with the bend that is left counted as noise. */
static void take_secant(synth_kalman *filter, const synth_parameters *p, synth_real *v, const synth_real *middle,
                        int state)
{
    synth_real above[P], below[P], centre = v[state], reach = 3.0f * SYNTH_SQRT(filter->covariance[state * (N + 1)]);
    v[state] = centre + reach;
    synth_readings(above, NULL, v, p);
    v[state] = centre - reach;
    synth_readings(below, NULL, v, p);
    v[state] = centre;
    for (int i = 0; i < P; i++) {
        int32_t output = p->order[i];
        synth_real bend = above[output] + below[output] - 2.0f * middle[output];
        if (synth_is_missing(bend) || bend * bend <= 1e-4f * filter->noise[i]) continue;
        MATRIX(C)[i * N + state] = (above[output] - below[output]) / (2.0f * reach);
        MATRIX(R)[i * (P + 1)] += 4.0f * bend * bend;
    }
}

/* Linearises the readings at the prediction, and finds r, z and the gains of an update without a prediction. */
static void observe(synth_kalman *filter, const synth_parameters *p, synth_real *r)
{
    const synth_real *y = filter->v + N + M;
    synth_real v[V], expected[P], *slopes = filter->slopes;
    place(v, filter->v, filter->v + N, p);
    synth_readings(expected, slopes, v, p);
    keep_finite(slopes, P * V);
    synth_fill(filter->plant.matrices, 0.0f, SYNTH_PLANT_SIZE);
    for (int i = 0; i < P; i++) {
        const synth_real *row = slopes + p->order[i] * V;
        r[i] = synth_is_missing(y[i]) ? 0.0f : y[i] - (expected[p->order[i]] - p->y0[p->order[i]]);
        synth_copy(MATRIX(C) + i * N, row, N);
        synth_copy(MATRIX(DF) + i * SYNTH_FAULTS, row + FIRST_FAULT, SYNTH_FAULTS);
        for (int j = 0; j < P; j++) MATRIX(R)[i * P + j] = p->R[i * P + j] + shared(row, slopes + p->order[j] * V, p);
        filter->noise[i] = MATRIX(R)[i * (P + 1)];
    }
    for (int i = 0; i < N; i++) {
        MATRIX(A)[i * (N + 1)] = 1.0f;
        if (filter->covariance[i * (N + 1)] > p->wide[i]) take_secant(filter, p, v, expected, i);
    }
    synth_find_gains(&filter->gains, filter->covariance, filter->plant.matrices, y);
    synth_apply(filter->z, filter->gains.W, r, P, P);
    filter->lost = synth_any_missing(expected, P);
}

static void widen(synth_kalman *filter, const synth_parameters *p, synth_real width)
{
    filter->width = width;
    for (int i = 0; i < N && p->startup != 0; i++) {
        synth_real deviation = width * p->spread[i] < p->widest[i] ? width * p->spread[i] : p->widest[i];
        filter->covariance[i * (N + 1)] += deviation * deviation;
    }
}

/* Counts a sample of the start, and widens the prior unless it fits. */
static bool fits(synth_kalman *filter, const synth_parameters *p, const synth_real *r)
{
    synth_real width = p->widening * filter->width;
    bool within = true, straight = true;
    for (int i = 0; i < P; i++) {
        synth_real noise = filter->noise[i], needed = noise > 0.0f ? synth_abs(r[i]) / SYNTH_SQRT(noise) : 0.0f;
        within = within && filter->z[i] * filter->z[i] <= p->gate;
        straight = straight && MATRIX(R)[i * (P + 1)] <= 2.0f * noise;
        width = needed > width ? needed : width;
    }
    filter->age++;
    filter->fitted = within && straight ? filter->fitted + 1 : 0;
    if (!within) widen(filter, p, width);
    return within;
}

#if SYNTH_CONTINUOUS

enum { SERIES_TERMS = 7, MOST_DOUBLINGS = 40, MOST_STEPS = 64 };

#if SYNTH_FOLLOWS_NOISE
/* The covariance that the process noise builds up over a short step. */
static void begin_noise(synth_real *added, const synth_real *A, synth_real h, const synth_parameters *p)
{
    synth_real product[N * N];
    synth_fill(added, 0.0f, N * N);
    for (int term = SERIES_TERMS; term != 0; term--) {
        synth_multiply(product, A, added, N, N, N);
        for (int i = 0; i < N * N; i++) {
            added[i] = (p->density[i] + product[i] + product[i % N * N + i / N]) * (h / (synth_real)term);
        }
    }
}

/* The same over twice the step, whose exp(A h) - I is given. */
static void double_noise(synth_real *added, const synth_real *change)
{
    synth_real E[N * N], first[N * N], scratch[N * N];
    synth_copy(E, change, N * N);
    for (int i = 0; i < N; i++) E[i * (N + 1)] += 1.0f;
    synth_copy(first, added, N * N);
    synth_propagate(added, E, first, N, scratch);
}
#endif

/* exp(A h), its integral and the noise added, for the states' columns A of J: a series over a short step,
 * then doubled. */
static void exponential(synth_real *E, synth_real *integral, synth_real *added, const synth_real *J, synth_real h,
                        const synth_parameters *p)
{
    synth_real A[N * N], product[N * N], speed = 0.0f;
    int doublings = 0;
    for (int i = 0; i < N; i++) {
        synth_real sum = 0.0f;
        synth_copy(A + i * N, J + i * V, N);
        for (int j = 0; j < N; j++) sum += synth_abs(A[i * N + j]) * p->state_unit[j] / p->state_unit[i];
        speed = sum > speed ? sum : speed;
    }
    for (; speed * h > 0.25f && doublings < MOST_DOUBLINGS; doublings++) h *= 0.5f;
    synth_fill(integral, 0.0f, N * N);
    for (int term = SERIES_TERMS; term != 0; term--) {
        synth_multiply(E, A, integral, N, N, N);
        for (int i = 0; i < N; i++) E[i * (N + 1)] += 1.0f;
        for (int i = 0; i < N * N; i++) integral[i] = E[i] * (h / (synth_real)term);
    }
    /* E is exp(A h) - I until the end, since float32 would lose its small entries beside the ones. */
    synth_multiply(E, A, integral, N, N, N);
#if SYNTH_FOLLOWS_NOISE
    begin_noise(added, A, h, p);
#else
    (void)added;
#endif
    for (; doublings != 0; doublings--) {
#if SYNTH_FOLLOWS_NOISE
        double_noise(added, E);
#endif
        synth_multiply(product, E, integral, N, N, N);
        for (int i = 0; i < N * N; i++) integral[i] += integral[i] + product[i];
        synth_multiply(product, E, E, N, N, N);
        for (int i = 0; i < N * N; i++) E[i] += E[i] + product[i];
    }
    for (int i = 0; i < N; i++) E[i * (N + 1)] += 1.0f;
}

/* An exponential Rosenbrock step of order 3, which moves the states in v, their slopes by v, and the noise.
 * Unless it is `forced`, it is left out if its error would be too large. Returns whether it was taken. */
static bool try_step(synth_real *v, synth_real *moved, synth_real *noise, synth_real h, bool forced,
                     const synth_parameters *p)
{
    synth_real rate[N], J[N * V], E[N * N], integral[N * N], change[N], to[V], missed[N], error[N], product[N * V];
    synth_real added[SYNTH_FOLLOWS_NOISE ? N * N : 1];
    synth_rates(rate, J, v, p);
    keep_finite(J, N * V);
    exponential(E, integral, added, J, h, p);
    synth_apply(change, integral, rate, N, N);
    synth_copy(to, v, V);
    synth_add_scaled(to, 1.0f, change, N);
    synth_rates(missed, NULL, to, p);
    for (int i = 0; i < N; i++) missed[i] = (missed[i] - rate[i] - synth_dot(J + i * V, change, N)) / 3.0f;
    synth_apply(error, integral, missed, N, N);
    for (int i = 0; i < N; i++) {
        synth_real allowed = p->tolerance[i] + p->relative_tolerance * synth_abs(change[i] + error[i]);
        if (!forced && (synth_is_missing(error[i]) || synth_abs(error[i]) > allowed)) return false;
    }
#if SYNTH_FOLLOWS_NOISE
    synth_propagate(noise, E, added, N, product);
#else
    (void)noise;
#endif
    synth_multiply(product, E, moved, N, N, V);
    synth_multiply(moved, integral, J, N, N, V);
    for (int i = 0; i < N; i++) {
        v[i] += change[i] + error[i];
        synth_fill(moved + i * V, 0.0f, N);
    }
    synth_add_scaled(moved, 1.0f, product, N * V);
    return true;
}

/* One sample, in parts between the times at which a dead time lets an input's next value through. */
static void advance(synth_real *v, synth_real *moved, synth_real *noise, const synth_real *newer,
                    const synth_parameters *p)
{
    synth_real time = 0.0f;
    for (int i = 0; i < N * V; i++) moved[i] = i % (V + 1) == 0 ? 1.0f : 0.0f;
    for (int part = 0; part <= M && time < p->dt; part++) {
        synth_real until = p->dt;
        int steps = 1, left = 1;
        for (int i = 0; i < M; i++) {
            if (time >= p->switches[i]) {
                v[N + i] = p->u0[i] + newer[i];
            } else if (p->switches[i] < until) {
                until = p->switches[i];
            }
        }
        while (left != 0) {
            bool taken = try_step(v, moved, noise, (until - time) / (synth_real)steps, steps >= MOST_STEPS, p);
            steps = taken ? steps : 2 * steps;
            left = taken ? left - 1 : 2 * left;
        }
        time = until;
    }
}

#else

static void advance(synth_real *v, synth_real *moved, synth_real *noise, const synth_real *newer,
                    const synth_parameters *p)
{
    synth_real next[N];
    (void)noise;
    (void)newer;
    synth_rates(next, moved, v, p);
    keep_finite(moved, N * V);
    synth_copy(v, next, N);
}

#endif

/* Moves x on by one sample, and fills A, Bf, Q and S. Returns whether the equations had a value. */
static bool predict(synth_kalman *filter, const synth_parameters *p, synth_real *x)
{
    synth_real v[V], moved[N * V];
    place(v, x, filter->v + N, p);
    synth_fill(MATRIX(Q), 0.0f, N * N);
    advance(v, moved, MATRIX(Q), filter->newer, p);
    for (int i = 0; i < N; i++) {
        const synth_real *row = moved + i * V;
        x[i] = v[i] - p->equilibrium[i];
        synth_copy(MATRIX(A) + i * N, row, N);
        synth_copy(MATRIX(BF) + i * SYNTH_FAULTS, row + FIRST_FAULT, SYNTH_FAULTS);
        for (int j = 0; j < N; j++) MATRIX(Q)[i * N + j] += p->Q[i * N + j] + shared(row, moved + j * V, p);
        for (int j = 0; j < P; j++) MATRIX(S)[i * P + j] = shared(row, filter->slopes + p->order[j] * V, p);
    }
    return !synth_any_missing(x, N);
}

void synth_kalman_start(synth_kalman *filter, const synth_parameters *p)
{
    synth_copy(filter->v, p->filter_start, N);
    synth_copy(filter->covariance, p->P0, N * N);
    filter->age = filter->fitted = 0;
    filter->lost = false;
    widen(filter, p, p->first_width);
}

bool synth_kalman_test(synth_kalman *filter, const synth_parameters *p, const synth_real *y,
                       const synth_known *known, synth_evidence *evidence)
{
    synth_sample samples[P];
    synth_real r[P], *ordered = filter->v + N + M;
    bool learning, tested;

    if (filter->lost) synth_kalman_start(filter, p);
    learning = filter->fitted < p->startup && filter->age < p->patience;
    synth_copy(filter->v + N, known->u, M);
#ifdef SYNTH_DEAD_TIME
    synth_copy(filter->newer, known->newer, M);
#endif
    filter->present = 0;
    for (int i = 0; i < P; i++) {
        ordered[i] = y[p->order[i]];
        if (!synth_is_missing(ordered[i])) filter->present++;
    }
    observe(filter, p, r);
    filter->overloaded = synth_any_overloaded(y, p) || synth_any_missing(filter->z, P);
    filter->spent = learning && !filter->overloaded;
    if (filter->spent && filter->present != 0 && !fits(filter, p, r)) observe(filter, p, r);

    memset(samples, 0, sizeof samples);
    for (int i = filter->spent ? P : FIRST_TESTED; i < P; i++) {
        samples[i].residual = r[i];
        samples[i].score = filter->z[i];
        samples[i].information = samples[i].deviation = filter->gains.W[i * P + i] > 0.0f ? 1.0f : 0.0f;
    }
#if SYNTH_TEST_GLR
    synth_renew(&filter->test, p);
    synth_kalman_weigh(filter, p, filter->test.bank, SYNTH_ONSETS, filter->spent ? P : FIRST_TESTED);
#endif
    tested = synth_evaluate(&filter->test, p, samples, evidence) && !filter->spent;
    evidence->statistic = filter->spent ? 0.0f : evidence->statistic;
    evidence->exceeded = evidence->exceeded && !filter->spent;
    return tested;
}

void synth_kalman_move(synth_kalman *filter, const synth_parameters *p, bool alarm)
{
    synth_real next[N], scratch[N * N], carried[N], revealed[N], share = 1.0f, *G = filter->gains.G;
    int used = filter->overloaded || (alarm && p->freeze && !filter->spent) ? 0 : SYNTH_FUSED;

    /* An update that leaves the equations without a value is halved, and at last left out. */
    for (int attempt = 0; attempt < 4; attempt++, share *= 0.5f) {
        synth_copy(next, filter->v, N);
        for (int j = 0; j < used && attempt < 3; j++) synth_add_scaled(next, share * filter->z[j], G + j * N, N);
        if (predict(filter, p, next)) break;
    }
    for (int i = 0; i < N * N; i++) {
        filter->covariance[i] = used ? filter->gains.following[i] : p->inflation * filter->covariance[i];
    }
    synth_propagate(filter->covariance, MATRIX(A), MATRIX(Q), N, scratch);
    /* A disturbance that reaches both the readings and the state is partly revealed by them. */
    for (int j = 0; j < used; j++) {
        synth_apply(carried, MATRIX(A), G + j * N, N, N);
        synth_apply(revealed, MATRIX(S), filter->gains.W + j * P, N, P);
        synth_add_scaled(next, filter->z[j], revealed, N);
        for (int i = 0; i < N; i++) G[j * N + i] = carried[i] + revealed[i];
        for (int i = 0; i < N; i++) {
            synth_add_scaled(filter->covariance + i * N, -revealed[i], G + j * N, N);
            synth_add_scaled(filter->covariance + i * N, -carried[i], revealed, N);
        }
    }
    synth_copy(filter->v, next, N);
    if (synth_any_missing(next, N) || synth_any_missing(filter->covariance, N * N)) filter->lost = true;
#if SYNTH_TEST_GLR
    synth_kalman_follow(filter, p, filter->test.bank, SYNTH_ONSETS, alarm);
#endif
}
