/* Each sensor's two residuals: its level against the other signals, and its unforeseen change.
 * Whatever needs a missing reading is itself missing. */
#ifndef SYNTH_RELATIONS_H
#define SYNTH_RELATIONS_H

#include "signals.h"

#define SYNTH_SIGNALS (SYNTH_OUTPUTS + SYNTH_INPUTS)

/* The three sums of each output, in their order among the parameter `sum_ends`. */
enum { SYNTH_SUM_DIRECT, SYNTH_SUM_LAGGED, SYNTH_SUM_CHANGE, SYNTH_SUMS };

typedef struct {
    synth_real recent[3]; /* the last three values, latest first */
    synth_real means[2];  /* over 4 and over 16 samples */
    synth_real last;      /* the last value that went into them */
    uint8_t age, missed;  /* readings in the means, and missing ones since the last */
} synth_signal_past;

typedef struct {
    synth_real state, drive; /* the state is missing until the lag has started */
    uint8_t missed;
} synth_relation_lag;

typedef struct {
    synth_real level[SYNTH_OUTPUTS], change[SYNTH_OUTPUTS]; /* this step's residuals */
    synth_real forms[SYNTH_SIGNALS * SYNTH_FORMS];
    synth_real widening; /* divides the residuals; over 1 once an input has left its range */
    synth_signal_past past[SYNTH_SIGNALS];
    synth_relation_lag lags[SYNTH_OUTPUTS];
} synth_relations;

/* The state must be zeros. */
void synth_relations_start(synth_relations *relations);
void synth_relations_step(synth_relations *relations, const synth_parameters *p, const synth_real *y,
                          const synth_real *u);

/* Whether an output is among the terms of the sums from `first` to `last`. */
bool synth_relations_use(const synth_parameters *p, int first, int last, int output);

/* How far a lasting offset of one output moves the predicted level of another. */
synth_real synth_relations_gain(const synth_parameters *p, int predicted, int output);

#endif
