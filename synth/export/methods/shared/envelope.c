#include "envelope.h"

#include <string.h>

#if SYNTH_TRIGGER_RELATIVE
#include "norm.h"
#endif

/* Only a plant whose start is uncertain has the EARLY term, and only one whose first readings
 * may be held ones, or whose rounding is tracked, has the SURGE. */
enum { FADING, EARLY, SURGE, MEAN = SYNTH_STARTS, PEAK, NEWEST }; /* in `terms` */
enum { DECAY, RATIO, SHARE, EARLY_DECAY };                        /* in p->rates; SHARE is 1 - RATIO */

#ifdef SYNTH_OPENING
#define STARTING(e) ((e)->generator.starting)
#else
#define STARTING(e) false
#endif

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

static void lift(synth_real *peak, synth_real value)
{
    if (*peak < value) *peak = value;
}

static void fade(synth_real *value, const synth_parameters *p, uint8_t rate)
{
    *value = FADED(*value, p->rates[rate]);
}

#ifdef SYNTH_TRACKS_SIZE

/* The readings' own last digits are allowed for in proportion to the signals' recent size.
 * The other builds have the most that this can be in their levels. */
#define WIDENED(limit, e, p, name, i) ((limit) + (p)->name[i] * (e)->size)

enum { EB = SYNTH_ORDER + SYNTH_OUTPUTS + SYNTH_INPUTS }; /* in `peaks` */

static void track(synth_envelope *e, const synth_parameters *p, int first, const synth_real *values, int count)
{
    for (int i = 0; i < count; i++) {
        if (!STARTING(e)) e->peaks[first + i] *= p->size_memory;
        lift(e->peaks + first + i, synth_abs(values[i]));
    }
}

/* The generator has moved on by now, so its z counts from the next step. */
static void measure_size(synth_envelope *e, const synth_parameters *p, synth_real eb)
{
    track(e, p, SYNTH_ORDER, SYNTH_HELD(&e->generator), SYNTH_OUTPUTS + SYNTH_INPUTS);
    track(e, p, EB, &eb, 1);
    SYNTH_APPLY(&e->size, p, size_weights, e->peaks);
    track(e, p, 0, e->generator.v, SYNTH_ORDER);
}

#else

#define WIDENED(limit, e, p, name, i) (limit)

#endif

/* Makes room for `count` values at the front of a history. */
static void push(synth_real *history, int length, const synth_real *values, int count)
{
    for (; count < length; length--) history[length - 1] = history[length - 1 - count];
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
    lift(&evidence->statistic, size);
    return ONE < size;
#endif
}

/* The silence was not the trigger's, so its samples get the bound of readings that nobody saw. */
static void allow_for_loss(synth_envelope *e, uint8_t taps)
{
    if (e->silence > taps) {
        e->terms[MEAN] = synth_add(e->terms[MEAN], e->unknown);
        lift(e->terms + PEAK, e->unknown);
    } else {
        taps = e->silence;
    }
    synth_fill(e->terms + NEWEST, e->unknown, taps);
#ifdef SYNTH_TRACKS_SIZE
    lift(e->peaks + EB, e->unknown);
#endif
}

static void bound_unknown(synth_envelope *e, const synth_parameters *p, const synth_real *u)
{
    synth_real sizes[SYNTH_INPUTS + 1], bound;
    for (int i = 0; i < SYNTH_INPUTS; i++) sizes[i] = synth_abs(u[i]);
    sizes[SYNTH_INPUTS] = ONE;
    SYNTH_APPLY(&bound, p, reach, sizes);
#ifdef SYNTH_OPENING
    bound = synth_add(bound, e->from_first);
#endif
    lift(&e->unknown, bound);
}

static void bound_silent(synth_envelope *e, const synth_parameters *p)
{
#if SYNTH_TRIGGER_RELATIVE
    synth_real weighted[SYNTH_OUTPUTS];
    SYNTH_APPLY(weighted, p, relative, SYNTH_HELD(&e->generator));
    e->silent = synth_add(synth_norm(weighted, SYNTH_OUTPUTS), p->absolute);
#else
    e->silent = p->absolute;
#endif
}

static void advance_terms(synth_real *terms, const synth_parameters *p, synth_real eb)
{
    synth_real oldest = terms[PEAK + p->taps];
    push(terms + NEWEST, p->taps, &eb, 1);
    fade(terms + PEAK, p, DECAY);
    lift(terms + PEAK, oldest);
    fade(terms + MEAN, p, RATIO);
    fade(&oldest, p, SHARE);
    terms[MEAN] = synth_add(terms[MEAN], oldest);
}

static void test_rows(synth_envelope *e, const synth_parameters *p, synth_evidence *evidence)
{
    synth_real limits[SYNTH_RESIDUALS];
    APPLY_ROWS(limits, p, envelope, 0, 0, e->terms, SYNTH_RESIDUALS, NEWEST + p->taps);
    for (int i = 0; i < SYNTH_RESIDUALS; i++) {
        e->fired[i] = weigh(evidence, evidence->residual[i],
                            synth_add(limits[i], WIDENED(p->level[i], e, p, rounding, i)));
    }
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
            weigh(evidence, value, WIDENED(ONE, e, p, parity_rounding, i));
        }
        entry += length;
    }
}

#endif

#ifdef SYNTH_FALLBACKS

#define RECENT (SYNTH_FALLBACK_SAMPLES * SYNTH_KNOWN)

/* Relations of some outputs alone keep watch from a missing reading on. Each is scaled to a limit of one. */
static void fall_back(synth_envelope *e, const synth_parameters *p, const synth_received *received, bool missing,
                      synth_findings *findings)
{
    synth_evidence *evidence = &findings->evidence;
    const uint8_t *uses = p->fallback_uses;

    if (!findings->suspended) e->exceeded = evidence->threshold < evidence->statistic;
    if (missing && received->fresh) e->duty = UINT8_MAX;
    if (e->duty == 0) return;
    e->duty--;
    push(e->recent, RECENT, SYNTH_HELD(&e->generator), SYNTH_KNOWN);
    for (int i = 0; i < SYNTH_OUTPUTS; i++) {
        bool has_reading = received->fresh && e->duty != 0 && !synth_is_missing(received->y[i]);
        if (received->gap || !has_reading) e->streaks[i] = 0;
        if (has_reading && e->streaks[i] < SYNTH_FALLBACK_SAMPLES) e->streaks[i]++;
    }
    for (int row = 0; row < SYNTH_FALLBACKS; row++) {
        bool applies = true;
        for (int i = 0; i < SYNTH_OUTPUTS; i++, uses++) {
            if (*uses && e->streaks[i] < SYNTH_FALLBACK_SAMPLES) applies = false;
        }
        if (applies) {
            synth_real value;
            APPLY_ROWS(&value, p, fallback, row * RECENT, row, e->recent, 1, RECENT);
            /* Quiet outputs cannot clear an alarm that the missing ones may have raised. */
            if (weigh(evidence, value, ONE) || !e->exceeded) findings->suspended = false;
        }
    }
    if (findings->suspended) evidence->statistic = 0;
}

#endif

static void reset_fading(synth_envelope *e)
{
    e->terms[FADING] = ONE;
#if SYNTH_STARTS > 1
    e->terms[EARLY] = ONE;
#endif
}

static void fade_start(synth_envelope *e, const synth_parameters *p)
{
    fade(e->terms + FADING, p, DECAY);
#if SYNTH_STARTS > 1
    fade(e->terms + EARLY, p, EARLY_DECAY);
#endif
#if SYNTH_STARTS > 2
    fade(e->terms + SURGE, p, DECAY);
#endif
}

#ifdef SYNTH_OPENING

/* While z is being taken, the surge is the largest eb so far and nothing older counts. */
static void keep_at_start(synth_envelope *e, const synth_parameters *p)
{
    uint8_t taken = e->generator.taken;
    reset_fading(e);
#if SYNTH_STARTS > 2
    lift(e->terms + SURGE, e->terms[NEWEST]);
    if (taken <= 1) e->terms[SURGE] = 0;
#endif
    synth_fill(e->terms + MEAN, 0, 2 + SYNTH_TAPS);
#if SYNTH_RELATIONS
    if (taken <= 1) memset(e->ages, UINT8_MAX, sizeof e->ages);
#endif
    if (taken != SYNTH_OPENING) return;
#ifdef SYNTH_TRACKS_SIZE
    e->terms[SURGE] += p->surge_on_size * e->size;
#endif
#if !SYNTH_RESTARTS
    for (int i = 0; i < SYNTH_KNOWN; i++) e->generator.opening[i] = synth_abs(e->generator.opening[i]);
    SYNTH_APPLY(&e->from_first, p, first_reach, e->generator.opening);
    e->unknown = synth_add(e->unknown, e->from_first);
#endif
    (void)p;
}

#endif

void synth_envelope_start(synth_envelope *e, const synth_parameters *p)
{
    synth_generator_start(&e->generator, p);
    reset_fading(e);
#ifdef SYNTH_TRACKS_SIZE
    track(e, p, 0, e->generator.v, SYNTH_ORDER);
#endif
#if SYNTH_RELATIONS
    memset(e->ages, UINT8_MAX, sizeof e->ages);
#endif
}

void synth_envelope_step(synth_envelope *e, const synth_parameters *p, const synth_received *received,
                         const synth_known *known, synth_findings *findings)
{
    synth_evidence *evidence = &findings->evidence;
    bool missing = synth_generator_step(&e->generator, p, received, known->u, findings);

    evidence->statistic = 0;
    evidence->threshold = ONE;
    if (received->gap) allow_for_loss(e, p->taps);
    bound_unknown(e, p, known->u);
    if (received->fresh) {
        e->silence = 0;
    } else if (e->silence != UINT8_MAX && e->silence++ == 0) {
        bound_silent(e, p); /* not before it is needed: a step with a packet has the relations to test */
    }
    advance_terms(e->terms, p, missing ? e->unknown : received->fresh ? 0 : e->silent);
#ifdef SYNTH_TRACKS_SIZE
    measure_size(e, p, e->terms[NEWEST]);
#endif
#ifdef SYNTH_OPENING
    if (STARTING(e)) keep_at_start(e, p);
#endif
    if (!STARTING(e)) {
        test_rows(e, p, evidence);
        fade_start(e, p);
    }
#if SYNTH_RELATIONS
    test_relations(e, p, received->fresh && !missing, evidence);
#endif
    if (findings->suspended) {
        evidence->statistic = 0;
        evidence->threshold = ONE;
        memset(e->fired, false, sizeof e->fired);
    }
#ifdef SYNTH_FALLBACKS
    fall_back(e, p, received, missing, findings);
#endif
    evidence->exceeded = evidence->threshold < evidence->statistic;
}
