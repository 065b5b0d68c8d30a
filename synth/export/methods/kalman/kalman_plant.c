#include "kalman_plant.h"

#if !SYNTH_CONSTANT && !defined(SYNTH_EXTENDED)

enum { N = SYNTH_STATES, M = SYNTH_INPUTS, P = SYNTH_OUTPUTS, D = SYNTH_DISTURBANCES };

#if SYNTH_SAMPLED

enum { SERIES_TERMS = 7, MOST_DOUBLINGS = 40 };

/* How often the period must be halved for |A| times it to be at most 1/4. */
static int doublings_for(const synth_real *A, const synth_parameters *p)
{
    synth_real largest = 0.0f;
    int doublings = 0;
    for (int i = 0; i < N; i++) {
        synth_real sum = 0.0f;
        for (int j = 0; j < N; j++) sum += synth_abs(A[i * N + j]) * p->state_unit[j];
        sum *= p->dt / p->state_unit[i];
        if (sum > largest) largest = sum;
    }
    for (; largest > 0.25f && doublings < MOST_DOUBLINGS; doublings++) largest *= 0.5f;
    return doublings;
}

static void hold(synth_real *B, int columns, const synth_real *integral)
{
    synth_real column[N];
    for (int j = 0; j < columns; j++) {
        for (int i = 0; i < N; i++) column[i] = B[i * columns + j];
        for (int i = 0; i < N; i++) B[i * columns + j] = synth_dot(integral + i * N, column, N);
    }
}

/* Replaces the continuous A, B, Bd, Bf and Q by their samples: a series over a short step, then doubled.
 * It carries exp(A h) - I, whose small entries float32 would lose beside the ones. */
static void sample(synth_real *matrices, const synth_parameters *p)
{
    synth_real *A = matrices + SYNTH_AT_A, *Q = matrices + SYNTH_AT_Q;
    synth_real integral[N * N], noise[N * N], change[N * N], product[N * N], h = p->dt;
    int doublings = doublings_for(A, p);
    for (int i = 0; i < doublings; i++) h *= 0.5f;

    /* By Horner's rule: integral = (I + A integral) h / term, noise = (Q + A noise + noise A') h / term. */
    synth_fill(integral, 0.0f, N * N);
    synth_fill(noise, 0.0f, N * N);
    for (int term = SERIES_TERMS; term != 0; term--) {
        synth_real share = h / (synth_real)term;
        synth_multiply(change, A, integral, N, N, N);
        synth_multiply(product, A, noise, N, N, N);
        for (int i = 0; i < N; i++) {
            change[i * N + i] += 1.0f;
            for (int j = 0; j < N; j++) {
                integral[i * N + j] = share * change[i * N + j];
                noise[i * N + j] = share * (Q[i * N + j] + product[i * N + j] + product[j * N + i]);
            }
        }
    }
    synth_multiply(change, A, integral, N, N, N);
    synth_copy(Q, noise, N * N);
    for (;; doublings--) {
        synth_copy(A, change, N * N);
        for (int i = 0; i < N; i++) A[i * N + i] += 1.0f;
        if (doublings == 0) break;
        synth_propagate(Q, A, Q, N, product);
        synth_multiply(product, A, integral, N, N, N);
        synth_add_scaled(integral, 1.0f, product, N * N);
        synth_multiply(product, change, change, N, N, N);
        for (int i = 0; i < N * N; i++) change[i] += change[i] + product[i];
    }
    hold(matrices + SYNTH_AT_B, M, integral);
    hold(matrices + SYNTH_AT_BD, D, integral);
    hold(matrices + SYNTH_AT_BF, SYNTH_FAULTS, integral);
}

#endif

#if SYNTH_DISTURBANCES
/* total += X diag(variance) Y' */
static void add_disturbance(synth_real *total, const synth_real *X, int rows, const synth_real *Y, int columns,
                            const synth_real *variance)
{
    for (int i = 0; i < rows; i++) {
        for (int j = 0; j < columns; j++) {
            for (int d = 0; d < D; d++) total[i * columns + j] += X[i * D + d] * variance[d] * Y[j * D + d];
        }
    }
}
#endif

#if SYNTH_UNCERTAIN_TERMS
/* Each term adds a covariance of two uncertain entries, times E[v(a) v(b)] for v = [x; u], to Q or R. */
static void add_uncertainty(synth_kalman_plant *plant, const synth_parameters *p, const synth_real *u)
{
    synth_real *matrices = plant->matrices, *v = plant->mean, drive[N], scratch[N * N];
    synth_copy(v + N, u, M);
    for (int term = 0; term < SYNTH_UNCERTAIN_TERMS; term++) {
        const int32_t *where = p->uncertain + 3 * term;
        int a = (int)where[1], b = (int)where[2];
        synth_real moment = v[a] * v[b] + (a < N && b < N ? plant->covariance[a * N + b] : 0.0f);
        matrices[where[0]] += matrices[SYNTH_AT_SIGMA + term] * moment;
    }
    synth_apply(drive, matrices + SYNTH_AT_B, u, N, M);
    synth_predict(v, plant->covariance, matrices + SYNTH_AT_A, drive, matrices + SYNTH_AT_Q, N, scratch);
}
#endif

void synth_kalman_plant_start(synth_kalman_plant *plant, const synth_parameters *p)
{
#if SYNTH_UNCERTAIN_TERMS
    synth_copy(plant->mean, p->filter_start, N);
    synth_copy(plant->covariance, p->P0, N * N);
#else
    (void)plant;
    (void)p;
#endif
}

void synth_kalman_plant_step(synth_kalman_plant *plant, const synth_parameters *p, const synth_known *known)
{
    synth_real *matrices = plant->matrices;
    (void)known;
    synth_copy(matrices, p->plant, SYNTH_PLANT_SIZE);
#if SYNTH_SCHEDULED
    for (int i = 0; i < SYNTH_ROWS_varying; i++) {
        matrices[p->varying[2 * i]] = known->scheduled[p->varying[2 * i + 1]];
    }
#endif
#if SYNTH_SAMPLED
    sample(matrices, p);
#endif
#if SYNTH_DISTURBANCES
    add_disturbance(matrices + SYNTH_AT_Q, matrices + SYNTH_AT_BD, N, matrices + SYNTH_AT_BD, N, p->variance);
    add_disturbance(matrices + SYNTH_AT_R, matrices + SYNTH_AT_DD, P, matrices + SYNTH_AT_DD, P, p->variance);
    add_disturbance(matrices + SYNTH_AT_S, matrices + SYNTH_AT_BD, N, matrices + SYNTH_AT_DD, P, p->variance);
#endif
    for (int i = 0; i < N; i++) matrices[SYNTH_AT_Q + i * N + i] += p->noise_floor[i];
    for (int i = 0; i < P; i++) matrices[SYNTH_AT_R + i * P + i] += p->noise_floor[N + i];
#if SYNTH_UNCERTAIN_TERMS
    add_uncertainty(plant, p, known->u);
#endif
}

#endif
