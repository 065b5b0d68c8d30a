#include "imm_filter.h"

#ifdef SYNTH_LEARNS_START
#include "opening.h"
#endif

#define MAJORITY 0.5f
#define VISIBLE 4.0f /* away from zero means by so many deviations of the prediction */
#define LIVELY 3

enum { DROPOUT, ANY_FAULT };

void synth_imm_start(synth_imm *imm, const synth_parameters *p)
{
    synth_bank_start(&imm->bank, p);
    imm->age = p->heartbeat;
    imm->liveliness = LIVELY;
#ifdef SYNTH_LEARNS_START
    opening_start(&imm->opening, p);
#endif
}

#ifdef SYNTH_LEARNS_START

bool synth_imm_learn(synth_imm *imm, const synth_parameters *p, synth_real *y, const synth_real *u, bool arrived,
                     bool gap)
{
    const bool holding = !SYNTH_TRIGGER_PERIODIC && !SYNTH_TRIGGER_INNOVATION;
    synth_real low[SYNTH_OUTPUTS], high[SYNTH_OUTPUTS];
    bool tame = true;
    imm->learning = opening_is_learning(&imm->opening, p, arrived, holding && gap);
    imm->silent = holding && !arrived;
    if (!imm->learning) return false;
    SYNTH_APPLY(imm->Du, p, D, u);
    for (int h = 0; h < SYNTH_OUTPUTS; h++) low[h] = high[h] = arrived ? y[h] : synth_missing();
    if (imm->silent) synth_silent_box(p, y, low, high);
    for (int h = 0; h < SYNTH_OUTPUTS; h++) {
        if ((arrived || holding) && opening_is_wild(p, y, h)) {
            tame = false;
        } else if (!synth_is_missing(y[h])) {
            opening_learn(&imm->opening, p->H + h * OPENING_N, p->r[h], low[h] - imm->Du[h], high[h] - imm->Du[h]);
            y[h] = synth_missing();
        }
    }
    return tame;
}

/* Every mode starts from the opening's estimate, with its own amplitude and its first probability. */
static void take_over(synth_imm *imm, const synth_parameters *p)
{
    synth_bank_start(&imm->bank, p);
    for (int i = 0; i < SYNTH_MODES; i++) {
        synth_copy(imm->bank.mode[i].x, imm->opening.x, OPENING_N);
        synth_copy(imm->bank.mode[i].P, imm->opening.P, OPENING_N * OPENING_N - 1);
    }
}

#endif

/* Readings near zero always fit a dead sensor. So a dropout may begin only where both the prediction and the recent
 * readings are away from zero: on the prediction alone, a plant at rest would pass for dead after one outlier. */
static void doubt_dropout(synth_imm *imm)
{
    if (synth_bank_dropout(&imm->bank) > MAJORITY) return;
    for (int h = 0; h < SYNTH_OUTPUTS && imm->liveliness >= LIVELY; h++) {
        if (synth_abs(imm->reference[h]) > VISIBLE * imm->deviation[h]) return;
    }
    for (int i = SYNTH_KINDS; i < SYNTH_MODES; i++) imm->ahead.mode[i].mu = 0.0f;
}

static int next_liveliness(const synth_imm *imm, const synth_real *low, const synth_real *high)
{
    if (synth_bank_dropout(&imm->bank) > MAJORITY) return imm->liveliness;
    for (int h = 0; h < SYNTH_OUTPUTS; h++) {
        synth_real middle = 0.5f * low[h] + 0.5f * high[h] - imm->Du[h];
        if (!synth_is_missing(middle) && synth_abs(middle) > VISIBLE * imm->deviation[h]) {
            return imm->liveliness + (imm->liveliness < 2 * LIVELY);
        }
    }
    return imm->liveliness - (imm->liveliness != 0);
}

void synth_imm_look_ahead(synth_imm *imm, const synth_parameters *p, const synth_real *u, bool frozen)
{
    if (imm->age < p->heartbeat) imm->age++;
    if (frozen) {
        imm->ahead = imm->bank;
    } else {
        synth_bank_mix(&imm->ahead, &imm->bank, p);
    }
    synth_bank_finish_prediction(&imm->ahead, p);
    if (frozen) return;
    synth_bank_expect(&imm->ahead, p, imm->reference, imm->deviation);
    doubt_dropout(imm);
    SYNTH_APPLY(imm->Du, p, D, u);
    synth_add_scaled(imm->reference, 1.0f, imm->Du, SYNTH_OUTPUTS);
}

bool synth_imm_must_send(const synth_imm *imm, const synth_parameters *p, const synth_real *y, synth_real share)
{
    for (int h = 0; h < SYNTH_OUTPUTS; h++) {
        synth_real error = y[h] - imm->reference[h];
        if (synth_is_missing(y[h]) || synth_is_missing(error) || synth_abs(error) >= share * p->box_reach[h]) {
            return true;
        }
    }
    return imm->age >= p->heartbeat;
}

static synth_real chance_of(const synth_bank *bank, int kind)
{
    synth_real chance = 0.0f;
    for (int i = kind; i < SYNTH_MODES; i += SYNTH_KINDS) chance += bank->mode[i].mu;
    return chance;
}

/* The likeliest fault is weighed against health alone, so that faults which look alike do not hide each other.
 * An absurd reading is a certain fault of no known kind. */
static void remember(synth_imm *imm, const synth_parameters *p, bool absurd)
{
    synth_real likeliest = 0.0f;
    for (int m = 1; m < SYNTH_KINDS; m++) {
        synth_real chance = chance_of(&imm->bank, m);
        imm->window.history[1 + m][imm->window.place] = p->distinct[m] && !absurd ? chance : 0.0f;
        if (chance > likeliest) likeliest = chance;
    }
    imm->window.history[DROPOUT][imm->window.place] = synth_bank_dropout(&imm->bank);
    imm->window.history[ANY_FAULT][imm->window.place] = absurd ? 1.0f : likeliest / (likeliest + chance_of(&imm->bank, 0));
}

static synth_real sustained(const synth_real *history)
{
    synth_real least = 1.0f;
    for (int slot = 0; slot < SYNTH_WINDOW; slot++) {
        if (history[slot] < least) least = history[slot];
    }
    return least;
}

void synth_imm_take_in(synth_imm *imm, const synth_parameters *p, const synth_real *low, const synth_real *high,
                       synth_evidence *evidence)
{
    synth_real dropout, fault;
    imm->bank = imm->ahead;
    if (low) {
        remember(imm, p, synth_bank_weigh(&imm->bank, p, low, high, imm->Du));
        imm->next_liveliness = next_liveliness(imm, low, high);
    }
    dropout = sustained(imm->window.history[DROPOUT]);
    fault = sustained(imm->window.history[ANY_FAULT]);
    evidence->statistic = dropout > fault ? dropout : fault;
    evidence->threshold = p->threshold;
    /* A filter that has overflowed must not pass for health. */
    evidence->exceeded = evidence->statistic > p->threshold || synth_is_missing(imm->bank.mode[0].mu);
}

void synth_imm_take_in_silence(synth_imm *imm, const synth_parameters *p, const synth_real *reference,
                               synth_evidence *evidence)
{
    synth_real low[SYNTH_OUTPUTS], high[SYNTH_OUTPUTS];
    synth_silent_box(p, reference, low, high);
    synth_imm_take_in(imm, p, low, high, evidence);
}

int synth_imm_name_fault(const synth_imm *imm, synth_real *estimate)
{
    synth_real lead = 0.0f, health = SYNTH_WINDOW, chance;
    int isolated = -1, leader = 0;
    for (int m = 1; m < SYNTH_KINDS; m++) {
        synth_real total = 0.0f;
        for (int slot = 0; slot < SYNTH_WINDOW; slot++) total += imm->window.history[1 + m][slot];
        health -= total;
        if (total > lead) {
            lead = total;
            leader = m;
        }
        if (sustained(imm->window.history[1 + m]) > MAJORITY) isolated = m - 1;
        estimate[m - 1] = 0.0f;
    }
    chance = chance_of(&imm->bank, leader);
    if (leader == 0 || lead <= health || chance == 0.0f) return isolated;
    for (int i = leader; i < SYNTH_MODES; i += SYNTH_KINDS) {
        estimate[leader - 1] += imm->bank.mode[i].mu / chance * imm->bank.mode[i].x[SYNTH_FILTER_STATES - 1];
    }
    return isolated;
}

void synth_imm_move_on(synth_imm *imm, const synth_parameters *p, const synth_real *u, bool blind)
{
    if (!blind) imm->liveliness = imm->next_liveliness;
    if (!blind && ++imm->window.place == SYNTH_WINDOW) imm->window.place = 0;
    synth_bank_begin_prediction(&imm->bank, p, u);
#ifdef SYNTH_LEARNS_START
    if (imm->learning) {
        opening_move_on(&imm->opening, p, u, imm->silent);
        take_over(imm, p);
    }
#endif
}

bool synth_all_missing(const synth_real *y)
{
    for (int h = 0; h < SYNTH_OUTPUTS; h++) {
        if (!synth_is_missing(y[h])) return false;
    }
    return true;
}
