#include "relations.h"

enum { VALUE, PREVIOUS, MEANS, CHANGES = MEANS + 2, SWINGS = CHANGES + 3 };

static synth_real difference(synth_real a, synth_real b)
{
    return synth_is_missing(a) || synth_is_missing(b) ? synth_missing() : a - b;
}

/* Missed readings are interpolated. Skipping them would leave the mean behind a moving signal. */
static synth_real followed(const synth_signal_past *past, synth_real mean, synth_real samples, synth_real z)
{
    for (int step = 0; step <= past->missed; step++) {
        synth_real back = (synth_real)(past->missed - step) / (synth_real)(past->missed + 1);
        mean += (z + (past->last - z) * back - mean) / samples;
    }
    return mean;
}

/* Takes in a signal's next value, and writes its forms. */
static void take(synth_signal_past *past, synth_real z, synth_real *forms)
{
    bool present = !synth_is_missing(z);
    forms[VALUE] = z;
    forms[PREVIOUS] = past->recent[0];
    for (int i = 0; i < 3; i++) forms[CHANGES + i] = difference(i ? past->recent[i - 1] : z, past->recent[i]);
    for (int i = 0; i < 2; i++) {
        synth_real *mean = &past->means[i];
        bool warm = past->age >= (i ? SYNTH_SLOW_WARM_UP : SYNTH_WARM_UP);
        forms[SWINGS + i] = warm ? difference(past->recent[0], *mean) : synth_missing();
        if (present) *mean = past->age ? followed(past, *mean, i ? 16.0f : 4.0f, z) : z;
        forms[MEANS + i] = warm && present ? *mean : synth_missing();
    }
    past->recent[2] = past->recent[1];
    past->recent[1] = past->recent[0];
    past->recent[0] = z;
    if (present) {
        past->last = z;
        past->missed = 0;
        if (past->age < SYNTH_SLOW_WARM_UP) past->age++;
    } else if (past->missed < SYNTH_BRIDGED) {
        past->missed++;
    } else {
        past->age = 0;
    }
}

static int32_t first_term(const synth_parameters *p, int which)
{
    return which ? p->sum_ends[which - 1] : 0;
}

static synth_real sum(const synth_parameters *p, int which, const synth_real *forms, synth_real total)
{
    for (int32_t term = first_term(p, which); term < p->sum_ends[which]; term++) {
        synth_real form = forms[p->term_forms[term]];
        if (synth_is_missing(form)) return form;
        total += p->term_weights[term] * form;
    }
    return total;
}

/* The lag's output at this step. It begins at `start`, which makes the prediction equal the reading. */
static synth_real delay(synth_relation_lag *lag, synth_real drive, synth_real start, synth_real samples)
{
    synth_real output;
    if (!synth_is_missing(drive)) {
        lag->drive = drive;
        lag->missed = 0;
        if (synth_is_missing(lag->state)) lag->state = start;
    } else if (lag->missed < SYNTH_BRIDGED) {
        lag->missed++;
    } else {
        lag->state = synth_missing();
    }
    output = lag->state;
    if (!synth_is_missing(output)) lag->state += (lag->drive - output) / samples;
    return output;
}

/* From the middle of signal j's healthy range, in half-ranges. */
static synth_real distance_of(const synth_parameters *p, int32_t j, synth_real z)
{
    return !synth_is_missing(z) && p->half_range[j] > 0.0f ? synth_abs(z - p->middle[j]) / p->half_range[j] : 0.0f;
}

/* How far level i is extrapolated. Its error grows with that, and no log has shown by how much. */
static synth_real reach_of(const synth_relations *relations, const synth_parameters *p, int i)
{
    synth_real reach = relations->widening;
    int first = SYNTH_SUMS * i;
    for (int32_t term = first_term(p, first); term < p->sum_ends[first + SYNTH_SUM_LAGGED]; term++) {
        int32_t j = p->term_forms[term] / SYNTH_FORMS;
        synth_real distance = distance_of(p, j, relations->forms[j * SYNTH_FORMS + VALUE]);
        if (distance > reach) reach = distance;
    }
    return reach;
}

static synth_real narrowed(synth_real residual, synth_real factor)
{
    return synth_is_missing(residual) ? residual : residual / factor;
}

void synth_relations_start(synth_relations *relations)
{
    relations->widening = 1.0f;
    for (int j = 0; j < SYNTH_SIGNALS; j++) synth_fill(relations->past[j].recent, synth_missing(), 3);
    for (int i = 0; i < SYNTH_OUTPUTS; i++) relations->lags[i].state = synth_missing();
}

void synth_relations_step(synth_relations *relations, const synth_parameters *p, const synth_real *y,
                          const synth_real *u)
{
    synth_real *forms = relations->forms;
    relations->widening -= (relations->widening - 1.0f) / p->relaxation;
    for (int j = 0; j < SYNTH_SIGNALS; j++) {
        synth_real z = j < SYNTH_OUTPUTS ? y[j] : u[j - SYNTH_OUTPUTS], distance = distance_of(p, j, z);
        if (distance > p->wild) {
            distance = p->wild;
            z = synth_missing();
        }
        take(&relations->past[j], z, forms + j * SYNTH_FORMS);
        if (j >= SYNTH_OUTPUTS && distance > relations->widening) relations->widening = distance;
    }
    for (int i = 0; i < SYNTH_OUTPUTS; i++) {
        const synth_real *own = forms + i * SYNTH_FORMS;
        synth_real direct = sum(p, SYNTH_SUMS * i + SYNTH_SUM_DIRECT, forms, p->sum_constants[2 * i]);
        synth_real foreseen = sum(p, SYNTH_SUMS * i + SYNTH_SUM_CHANGE, forms, p->sum_constants[2 * i + 1]);
        synth_real level = difference(y[i], direct);
        if (p->lags[i] > 0.0f) {
            synth_real drive = sum(p, SYNTH_SUMS * i + SYNTH_SUM_LAGGED, forms, 0.0f);
            level = difference(level, delay(&relations->lags[i], drive, difference(own[VALUE], direct), p->lags[i]));
        }
        relations->level[i] = narrowed(level, reach_of(relations, p, i));
        relations->change[i] = narrowed(difference(difference(y[i], own[PREVIOUS]), foreseen), relations->widening);
    }
}

bool synth_relations_use(const synth_parameters *p, int first, int last, int output)
{
    for (int32_t term = first_term(p, first); term < p->sum_ends[last]; term++) {
        if (p->term_forms[term] / SYNTH_FORMS == output) return true;
    }
    return false;
}

synth_real synth_relations_gain(const synth_parameters *p, int predicted, int output)
{
    int sums = SYNTH_SUMS * predicted;
    synth_real gain = 0.0f;
    for (int32_t term = first_term(p, sums); term < p->sum_ends[sums + SYNTH_SUM_LAGGED]; term++) {
        int32_t form = p->term_forms[term];
        if (form / SYNTH_FORMS == output && form % SYNTH_FORMS < CHANGES) gain += p->term_weights[term];
    }
    return synth_abs(gain);
}
