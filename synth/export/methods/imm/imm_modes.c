#include "imm_modes.h"

#include <math.h>
#include <string.h>

#define LOG_NEGLIGIBLE -69.07755f /* of 1e-30 */
#define ALIVE 10.0f /* deviations from a dead sensor's reading that rule a dropout out, however ill the rest fit */

enum { N = SYNTH_FILTER_STATES, LAST = N - 1 };

static const synth_real *row_of(const synth_parameters *p, int mode, int h)
{
    return p->H + (mode * SYNTH_OUTPUTS + h) * N;
}

void synth_bank_start(synth_bank *bank, const synth_parameters *p)
{
    for (int i = 0; i < SYNTH_MODES; i++) {
        synth_mode *mode = &bank->mode[i];
        synth_copy(mode->x, p->x0, N);
        synth_copy(mode->P, p->P0, N * N);
        mode->P[N * N - 1] = p->fresh_variance[i];
        mode->mu = p->mu0[i];
    }
}

/* Means are mixed as offsets from the likeliest source's, which float32 holds far better than a long sum. */
static void mix_into(synth_mode *target, int i, const synth_bank *bank, const synth_parameters *p)
{
    synth_real weight[SYNTH_MODES], offset[N], centre[N];
    int likeliest = 0;
    memset(target, 0, sizeof *target);
    for (int l = 0; l < SYNTH_MODES; l++) {
        weight[l] = p->Pi[l * SYNTH_MODES + i] * bank->mode[l].mu;
        target->mu += weight[l];
        if (weight[l] > weight[likeliest]) likeliest = l;
    }
    synth_copy(centre, bank->mode[likeliest].x, LAST);
    centre[LAST] = 0.0f;
    for (int l = 0; l < SYNTH_MODES; l++) {
        int inherited = p->lineage[l] == p->lineage[i] ? N : LAST;
        if (!(weight[l] > 0.0f)) continue;
        weight[l] /= target->mu;
        for (int a = 0; a < inherited; a++) target->x[a] += weight[l] * (bank->mode[l].x[a] - centre[a]);
    }
    for (int l = 0; l < SYNTH_MODES; l++) {
        const synth_mode *source = &bank->mode[l];
        int inherited = p->lineage[l] == p->lineage[i] ? N : LAST;
        if (!(weight[l] > 0.0f)) continue;
        for (int a = 0; a < N; a++) {
            offset[a] = (a < inherited ? source->x[a] - centre[a] : 0.0f) - target->x[a];
            for (int b = 0; b <= a; b++) {
                synth_real own = a < inherited ? source->P[a * N + b] : b == LAST ? p->fresh_variance[i] : 0.0f;
                target->P[b * N + a] = target->P[a * N + b] += weight[l] * (own + offset[a] * offset[b]);
            }
        }
    }
    synth_add_scaled(target->x, 1.0f, centre, N);
}

void synth_bank_mix(synth_bank *mixed, const synth_bank *bank, const synth_parameters *p)
{
    for (int i = 0; i < SYNTH_MODES; i++) mix_into(&mixed->mode[i], i, bank, p);
}

/* x += b times the amplitude. */
static void add_fault(synth_mode *mode, const synth_real *b)
{
    for (int a = 0; a < LAST; a++) {
        if (b[a] == 0.0f) continue;
        mode->x[a] += b[a] * mode->x[LAST];
        synth_add_scaled(mode->P + a * N, b[a], mode->P + LAST * N, N);
        for (int j = 0; j < N; j++) mode->P[j * N + a] += b[a] * mode->P[j * N + LAST];
    }
}

void synth_bank_begin_prediction(synth_bank *bank, const synth_parameters *p, const synth_real *u)
{
    synth_real Bu[N], scratch[N * N];
    SYNTH_APPLY(Bu, p, B, u);
    for (int i = 0; i < SYNTH_MODES; i++) {
        synth_mode *mode = &bank->mode[i];
        if (mode->mu == 0.0f) continue;
        synth_predict(mode->x, mode->P, p->A, Bu, p->Q, N, scratch);
        if (p->direct[i]) add_fault(mode, p->Bf + i * N);
    }
}

void synth_bank_finish_prediction(synth_bank *bank, const synth_parameters *p)
{
    for (int i = 0; i < SYNTH_MODES; i++) {
        synth_mode *mode = &bank->mode[i];
        if (mode->mu == 0.0f) continue;
        if (!p->direct[i]) add_fault(mode, p->Bf + i * N);
        mode->P[N * N - 1] += p->drift_variance[i];
    }
}

void synth_bank_expect(const synth_bank *bank, const synth_parameters *p, synth_real *mean, synth_real *deviation)
{
    synth_real total = 0.0f, Pc[N];
    int likeliest = 0;
    for (int i = 0; i < SYNTH_KINDS; i++) {
        total += bank->mode[i].mu;
        if (bank->mode[i].mu > bank->mode[likeliest].mu) likeliest = i;
    }
    for (int h = 0; h < SYNTH_OUTPUTS; h++) {
        const synth_real *c = row_of(p, likeliest, h);
        synth_real centre = synth_dot(c, bank->mode[likeliest].x, N), offset = 0.0f;
        for (int i = 0; i < SYNTH_KINDS; i++) {
            offset += bank->mode[i].mu / total * (synth_dot(row_of(p, i, h), bank->mode[i].x, N) - centre);
        }
        mean[h] = centre + offset;
        deviation[h] = SYNTH_SQRT(synth_spread(bank->mode[likeliest].P, c, p->r[h], N, Pc));
    }
}

synth_real synth_bank_dropout(const synth_bank *bank)
{
    synth_real chance = 0.0f;
    for (int i = SYNTH_KINDS; i < SYNTH_MODES; i++) chance += bank->mode[i].mu;
    return chance;
}

static bool absurd_to_all(const synth_bank *bank, const synth_parameters *p, int h, synth_real low, synth_real high)
{
    for (int i = 0; i < SYNTH_MODES; i++) {
        const synth_mode *mode = &bank->mode[i];
        if (mode->mu == 0.0f) continue;
        if (!synth_is_absurd(mode->x, mode->P, p->Q, row_of(p, i, h), p->r[h], low, high)) return false;
    }
    return true;
}

/* The likelihoods stay logarithms until the largest is known: after a big fault all of them underflow. */
bool synth_bank_weigh(synth_bank *bank, const synth_parameters *p, const synth_real *low, const synth_real *high,
                      const synth_real *Du)
{
    synth_real best = -SYNTH_ENDLESS, total = 0.0f, log_mu[SYNTH_MODES];
    synth_observation seen;
    bool absurd = false;
    for (int i = 0; i < SYNTH_MODES; i++) {
        log_mu[i] = bank->mode[i].mu == 0.0f ? -2.0f * SYNTH_ENDLESS : synth_log(bank->mode[i].mu);
    }
    for (int h = 0; h < SYNTH_OUTPUTS; h++) {
        synth_real a = low[h] - Du[h], b = high[h] - Du[h];
        if (synth_is_missing(a)) continue;
        if (absurd_to_all(bank, p, h, a, b)) {
            absurd = true;
            continue;
        }
        for (int i = 0; i < SYNTH_MODES; i++) {
            synth_mode *mode = &bank->mode[i];
            const synth_real *c = row_of(p, i, h);
            if (mode->mu == 0.0f) continue;
            if (i >= SYNTH_KINDS && synth_misses(mode->x, mode->P, c, p->r[h], a, b, ALIVE)) {
                mode->mu = 0.0f;
                log_mu[i] = -2.0f * SYNTH_ENDLESS;
            } else {
                synth_observe(&seen, mode->x, mode->P, c, p->r[h], a, b);
                log_mu[i] += seen.log_likelihood;
            }
        }
    }
    for (int i = 0; i < SYNTH_MODES; i++) {
        if (log_mu[i] > best) best = log_mu[i];
    }
    for (int i = 0; i < SYNTH_MODES; i++) {
        bank->mode[i].mu = log_mu[i] - best > LOG_NEGLIGIBLE ? synth_exp(log_mu[i] - best) : 0.0f;
        total += bank->mode[i].mu;
    }
    for (int i = 0; i < SYNTH_MODES; i++) bank->mode[i].mu /= total;
    return absurd;
}
