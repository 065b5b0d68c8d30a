#include "envelope.h"

#include <string.h>

#include "norm.h"

enum { FADING, MEAN, PEAK, NEWEST };        /* in `terms` */
enum { DECAY, RATIO, SHARE, MEMORY };       /* in p->rates; SHARE is 1 - RATIO */
enum { SILENT, LOST };                      /* in `from_held` */

#if SYNTH_FIXED

#define ONE 4096
/* Rounded up, so that no bound fades faster than it should. */
#define FADED(value, rate) ((synth_real)(((uint32_t)(uint16_t)(value) * (rate) + 32767) >> 15))
#define APPLY_ROWS(out, p, name, entry, row, in, rows, columns) \
    synth_apply(out, (p)->name + (entry), (p)->name##_shift + (row), in, rows, columns)

#else

#define ONE 1.0f
#define FADED(value, rate) ((value) * (rate))
#define APPLY_ROWS(out, p, name, entry, row, in, rows, columns) \
    synth_apply(out, (p)->name + (entry), in, rows, columns)

#endif

/* The peak after one more step, in which `value` came. */
static void fade(synth_real *peak, const synth_parameters *p, uint8_t rate, synth_real value)
{
    synth_real faded = FADED(*peak, p->rates[rate]);
    *peak = faded < value ? value : faded;
}

/* Makes room for `count` values at the front of a history. */
static void push(synth_real *history, int length, const synth_real *values, int count)
{
    while (length-- != count) history[length] = history[length - count];
    synth_copy(history, values, count);
}

/* Keeps the test that uses the largest share of its limit. Returns whether this one is over it. */
static bool weigh(synth_evidence *evidence, synth_real value, synth_real limit)
{
    synth_real size = synth_abs(value);
#if SYNTH_FIXED
    if ((uint32_t)(uint16_t)size * (uint16_t)evidence->threshold >
        (uint32_t)(uint16_t)evidence->statistic * (uint16_t)limit) {
        evidence->statistic = (uint16_t)size;
        evidence->threshold = (uint16_t)limit;
    }
    return limit < size;
#else
    size /= limit;
    if (evidence->statistic < size) evidence->statistic = size;
    return ONE < size;
#endif
}

/* The silence was not the trigger's, so its samples get the bound of readings that nobody saw. */
static void allow_for_loss(synth_envelope *e, const synth_parameters *p)
{
    uint8_t lost = e->silence;
    if (lost > p->taps) {
        lost = p->taps;
        e->terms[MEAN] = synth_add(e->terms[MEAN], e->if_lost);
        if (e->terms[PEAK] < e->if_lost) e->terms[PEAK] = e->if_lost;
    }
    synth_fill(e->terms + NEWEST, e->if_lost, lost);
}

/* The root is the dearest operation here, so it waits for the first step that needs it. */
static void measure_held(synth_envelope *e, const synth_parameters *p)
{
    synth_real weighted[SYNTH_OUTPUTS], norm;
    SYNTH_APPLY(weighted, p, held_weight, SYNTH_HELD(&e->generator));
    norm = synth_norm(weighted, SYNTH_OUTPUTS);
    SYNTH_APPLY(e->from_held, p, held_share, &norm);
    for (int i = SILENT; i <= LOST; i++) e->from_held[i] = synth_add(e->from_held[i], p->held_floor[i]);
}

/* This step's eb. */
static synth_real bound_error(synth_envelope *e, const synth_parameters *p, bool fresh, bool missing)
{
    synth_real unknown;
    if (fresh) {
        e->silence = 0;
        e->if_lost = 0;
        if (!missing) return 0;
    }
    if (!e->silence) measure_held(e, p);
    unknown = synth_add(e->from_held[LOST], e->drive);
    if (!fresh) {
        if (e->silence != UINT8_MAX) e->silence++;
        if (e->if_lost < unknown) e->if_lost = unknown;
    }
    return missing ? unknown : e->from_held[SILENT];
}

static void follow_inputs(synth_envelope *e, const synth_parameters *p, const synth_real *u)
{
    synth_real sizes[SYNTH_ROOM(SYNTH_INPUTS)] = {0}, pushed;
    for (int i = 0; i < SYNTH_INPUTS; i++) sizes[i] = synth_abs(u[i]);
    SYNTH_APPLY(&pushed, p, reach, sizes);
    fade(&e->drive, p, MEMORY, pushed);
}

static void test_rows(synth_envelope *e, const synth_parameters *p, synth_real eb, synth_evidence *evidence)
{
    synth_real *terms = e->terms, oldest = terms[PEAK + p->taps], limits[SYNTH_RESIDUALS];
    terms[MEAN] = synth_add(FADED(terms[MEAN], p->rates[RATIO]), FADED(oldest, p->rates[SHARE]));
    fade(terms + PEAK, p, DECAY, oldest);
    push(terms + NEWEST, p->taps, &eb, 1);
    APPLY_ROWS(limits, p, envelope, 0, 0, terms, SYNTH_RESIDUALS, NEWEST + p->taps);
    for (int i = 0; i < SYNTH_RESIDUALS; i++) {
        e->fired[i] = weigh(evidence, evidence->residual[i], synth_add(limits[i], p->level[i]));
    }
    fade(terms + FADING, p, DECAY, 0);
}

#if SYNTH_RELATIONS

#define READINGS (SYNTH_PACKETS * SYNTH_OUTPUTS)

/* Each relation is scaled to a limit of one. Its row ends with the oldest input that it needs. */
static void test_relations(synth_envelope *e, const synth_parameters *p, bool usable, synth_evidence *evidence)
{
    const synth_real *held = SYNTH_HELD(&e->generator);
    const uint8_t *lags = p->lags;
    int entry = 0;

    push(e->history + READINGS, SYNTH_SPAN * SYNTH_INPUTS, held + SYNTH_OUTPUTS, SYNTH_INPUTS);
    for (uint8_t a = SYNTH_PACKETS; a-- != 0;) {
        uint8_t age = !usable ? e->ages[a] : a ? e->ages[a - 1] : 0;
        e->ages[a] = (uint8_t)(age + (age != UINT8_MAX && (a || !usable)));
    }
    if (!usable) return;
    push(e->history, READINGS, held, SYNTH_OUTPUTS);
    for (uint8_t i = 0; i < p->relations; i++, lags += SYNTH_PACKETS) {
        int length = READINGS + (lags[SYNTH_PACKETS - 1] + 1) * SYNTH_INPUTS;
        if (memcmp(lags, e->ages, SYNTH_PACKETS) == 0) {
            synth_real value;
            APPLY_ROWS(&value, p, parity, entry, i, e->history, 1, length);
            weigh(evidence, value, ONE);
        }
        entry += length;
    }
}

#endif

void synth_envelope_start(synth_envelope *e, const synth_parameters *p)
{
    synth_copy(e->generator.v, p->generator_start, SYNTH_ORDER);
    e->terms[FADING] = ONE;
#if SYNTH_RELATIONS
    memset(e->ages, UINT8_MAX, sizeof e->ages);
#endif
}

void synth_envelope_step(synth_envelope *e, const synth_parameters *p, const synth_received *received,
                         const synth_known *known, synth_findings *findings)
{
    synth_evidence *evidence = &findings->evidence;
    bool missing = synth_generator_step(&e->generator, p, received->y, known->u, findings);

    evidence->statistic = 0;
    evidence->threshold = ONE;
    if (received->gap) allow_for_loss(e, p);
    follow_inputs(e, p, known->u);
    test_rows(e, p, bound_error(e, p, received->fresh, missing), evidence);
#if SYNTH_RELATIONS
    test_relations(e, p, received->fresh && !missing, evidence);
#endif
    if (findings->suspended) {
        evidence->statistic = 0;
        memset(e->fired, false, sizeof e->fired);
    }
    evidence->exceeded = evidence->threshold < evidence->statistic;
}
