#include "relations.h"

#include "norm.h"

#define OPERATION ((synth_real)1 / 8388608) /* 2^-23, the relative error of one */
#define SLOWER ((synth_real)1 / 1048576)    /* added to the pole of a bound, which must not fade too fast */
#define HEADROOM ((synth_real)2049 / 2048)  /* covers the rounding of the threshold's own sums */

enum { TAPS, ROWS, LENGTH, GROUP, CELL }; /* the columns of `shapes` */
enum { POLE, FIRST, STEADY };             /* of `levels` */
enum { BOX, LAGGING, SLOPE, CENTRE };     /* of `weights`; the generators follow */

/* Where one test's parameters begin. */
typedef struct {
    const int16_t *shape, *taps;
    const synth_real *levels, *weights, *transmission;
} test_view;

static synth_sample *past(synth_relations *r, int lag)
{
    return &r->history[r->now >= lag ? r->now - lag : r->now - lag + SYNTH_HISTORY];
}

/* The readings of so many samples before this one, and all filters, which may have taken them in. */
static void forget(synth_relations *r, int32_t samples)
{
    if (samples == 0) return;
    for (int lag = 1; lag < SYNTH_HISTORY && lag <= samples; lag++) {
        synth_fill(past(r, lag)->signals, synth_missing(), SYNTH_OUTPUTS);
    }
    for (int test = 0; test < SYNTH_ROWS_shapes; test++) r->filters[test].fade = 0;
}

#if SYNTH_SCHEDULED
/* The signal's cell, or -1 if it is out of its range, and its place there from -1 to 1. */
static int locate(synth_relations *r, const synth_parameters *p, synth_real signal, synth_real *place)
{
    if (synth_abs(signal - r->signal) > p->largest_step) forget(r, SYNTH_HISTORY);
    r->signal = signal;
    for (int cell = 0; cell < SYNTH_CELLS; cell++) {
        synth_real low = p->edges[cell], high = p->edges[cell + 1];
        if (signal < low || signal > high) continue;
        *place = ((signal - low) - (high - signal)) / (high - low);
        return cell;
    }
    return -1;
}
#endif

static void take_readings(synth_relations *r, const synth_parameters *p, const synth_received *received, bool valid)
{
    synth_sample *sample = past(r, 0);
    if (received->fresh) {
        r->age = 0;
    } else if (r->age < p->heartbeat) {
        r->age++;
    }
    /* A node sends the sample after one with a missing reading, so silence then is a loss. */
    if (!received->fresh && synth_any_missing(received->y, SYNTH_OUTPUTS)) valid = false;
    sample->silence = 0;
    if (!valid || r->age >= p->heartbeat) {
        synth_fill(sample->signals, synth_missing(), SYNTH_OUTPUTS);
        return;
    }
    synth_copy(sample->signals, received->y, SYNTH_OUTPUTS);
    if (!received->fresh) {
        synth_real weighted[SYNTH_OUTPUTS];
        SYNTH_APPLY(weighted, p, relative, received->y);
        sample->silence = synth_norm(weighted, SYNTH_OUTPUTS) + p->absolute;
    }
}

/* The plant feels one of the last inputs, so it is within half their range of their middle. */
static void take_inputs(synth_relations *r, const synth_real *u)
{
    synth_sample *sample = past(r, 0);
    if (r->inputs_seen <= SYNTH_INPUT_LAG) r->inputs_seen++;
    for (int i = 0; i < SYNTH_INPUTS; i++) {
        synth_real low = u[i], high = u[i];
        for (int lag = SYNTH_INPUT_LAG; lag >= 1; lag--) {
            synth_real older = r->inputs[lag][i] = r->inputs[lag - 1][i];
            if (older < low) low = older;
            if (older > high) high = older;
        }
        r->inputs[0][i] = u[i];
        sample->signals[SYNTH_OUTPUTS + i] = r->inputs_seen > SYNTH_INPUT_LAG ? (low + high) / 2 : synth_missing();
        sample->unsure[i] = (high - low) / 2;
    }
}

/* The window times each column of the weights. Returns whether the whole window is known. */
static bool multiply(synth_relations *r, const test_view *test, synth_real *products)
{
    const synth_real *weights = test->weights;
    const int16_t *tap = test->taps;
    int columns = CENTRE + test->shape[ROWS];
    synth_fill(products, 0, SYNTH_COLUMNS_weights);
    for (int i = 0; i < test->shape[TAPS]; i++, tap += 2, weights += SYNTH_COLUMNS_weights) {
        const synth_sample *sample = past(r, tap[0]);
        synth_real value = sample->signals[tap[1]];
        if (synth_is_missing(value)) return false;
        products[BOX] += weights[BOX] * synth_abs(value);
#if SYNTH_INPUT_LAG
        if (tap[1] >= SYNTH_OUTPUTS) products[LAGGING] += weights[LAGGING] * sample->unsure[tap[1] - SYNTH_OUTPUTS];
#endif
        for (int column = SYNTH_SCHEDULED ? SLOPE : CENTRE; column < columns; column++) {
            products[column] += weights[column] * value;
        }
    }
    return true;
}

/* The residual as a share of its threshold. */
static synth_real judge(synth_relations *r, const test_view *test, const synth_real *products, synth_filter *filter)
{
    bool starts = filter->fade == 0;
    int span = test->shape[LENGTH] - 1;
    synth_real pole = test->levels[POLE], slower = pole == 0 ? 0 : pole + SLOWER;
    synth_real kept = starts ? 0 : pole, slowly_kept = starts ? 0 : slower;
    synth_real fading = products[LAGGING], margin = 0, size = 0, level;

    for (int row = 0; row < test->shape[ROWS]; row++) {
        if (SYNTH_VARIES && row != 0) {
            fading += synth_abs(products[CENTRE + row]);
            continue;
        }
        filter->sums[row] = kept * filter->sums[row] + products[CENTRE + row];
        size += synth_abs(filter->sums[row]);
        if (row != 0) margin += synth_abs(filter->sums[row]);
    }
#if !SYNTH_TRIGGER_PERIODIC
    for (int lag = 0; lag < span; lag++) {
        margin += test->transmission[lag] * past(r, lag)->silence;
        /* The first window's older readings lack the windows that would have cancelled them. */
        if (starts) fading += slower * test->transmission[lag] * past(r, lag + 1)->silence;
    }
#endif
    fading += test->transmission[span] * past(r, span)->silence;

    filter->fade = starts ? slower : slower * filter->fade;
    if (filter->fade < OPERATION) filter->fade = OPERATION;
    filter->level = slowly_kept * filter->level + test->levels[FIRST];
    filter->box = slowly_kept * filter->box + products[BOX] + 4 * OPERATION * size;
    filter->bounds = slowly_kept * filter->bounds + fading;
    level = test->levels[STEADY] * (1 + filter->fade);
    if (filter->level < level) level = filter->level;
    return synth_abs(filter->sums[0]) / (HEADROOM * (level + margin + filter->box + filter->bounds));
}

void synth_relations_start(synth_relations *relations)
{
    for (int i = 0; i < SYNTH_HISTORY; i++) {
        synth_fill(relations->history[i].signals, synth_missing(), SYNTH_OUTPUTS + SYNTH_INPUTS);
    }
}

void synth_relations_step(synth_relations *r, const synth_parameters *p, const synth_received *received,
                          const synth_known *known, synth_findings *findings)
{
    test_view test = {p->shapes, p->taps, p->levels, p->weights, p->transmission};
    synth_real place = 0, largest = 0, products[SYNTH_COLUMNS_weights];
    int cell = 0;

    r->now = r->now + 1 < SYNTH_HISTORY ? r->now + 1 : 0;
    if (received->gap && p->heartbeat > 1) forget(r, r->age);
#if SYNTH_SCHEDULED
    cell = locate(r, p, known->scheduled[0], &place);
#endif
    take_readings(r, p, received, cell >= 0);
    take_inputs(r, known->u);

    synth_fill(r->shares, 0, SYNTH_GROUPS);
    findings->suspended = true;
    for (int i = 0; i < p->tests; i++) {
        if (test.shape[CELL] == cell && multiply(r, &test, products)) {
            synth_real share;
            products[CENTRE] += place * products[SLOPE];
            share = judge(r, &test, products, &r->filters[i]);
            if (share > r->shares[test.shape[GROUP]]) r->shares[test.shape[GROUP]] = share;
            if (share > largest) largest = share;
            findings->suspended = false;
        } else {
            r->filters[i].fade = 0;
        }
        test.taps += 2 * test.shape[TAPS];
        test.weights += (size_t)test.shape[TAPS] * SYNTH_COLUMNS_weights;
        test.transmission += test.shape[LENGTH];
        test.levels += SYNTH_COLUMNS_levels;
        test.shape += SYNTH_COLUMNS_shapes;
    }
    findings->evidence.statistic = largest;
    findings->evidence.threshold = 1;
    findings->evidence.exceeded = largest > 1;
}
