/* From a filter's innovations to a test statistic and its threshold. One test is compiled in. */
#ifndef SYNTH_EVALUATION_H
#define SYNTH_EVALUATION_H

#include "signals.h"
#include "signatures.h"

/* One channel's innovation, uncorrelated with the others'. All zero if it is missing or not tested. */
typedef struct {
    synth_real residual;    /* reading less prediction */
    synth_real score;       /* innovation over variance */
    synth_real information; /* the score's variance */
    synth_real deviation;   /* the predicted reading's standard deviation */
} synth_sample;

#define SYNTH_TERMS (SYNTH_TEST_SCORE || SYNTH_TEST_CUSUM ? 2 * SYNTH_OUTPUTS : 2)

/* A test's memory. It starts as zeros. */
typedef struct {
#if SYNTH_TEST_GLR
    synth_candidate bank[SYNTH_ROOM(SYNTH_FAULTS) * SYNTH_ONSETS];
    int32_t age; /* of the newest candidates */
#else
    synth_real history[SYNTH_TERMS][SYNTH_WINDOW];
    synth_real recent[SYNTH_TERMS]; /* sums since the window last wrapped around, or CUSUM's two per channel */
#endif
    int place;
} synth_test;

#if SYNTH_TEST_GLR
/* Call before weighing each step: every `spacing` steps, new candidates replace the oldest. */
void synth_renew(synth_test *test, const synth_parameters *p);
#endif

/* Call once per step, with a sample for each output. Returns false if the test had no reading to go on. */
bool synth_evaluate(synth_test *test, const synth_parameters *p, const synth_sample *samples,
                    synth_evidence *evidence);

#endif
