/* The IMM's bank of filters, and the steps of its cycle.
 *
 * Each filter's state ends with the amplitude of its mode's fault. Mode i has the fault i % SYNTH_KINDS,
 * counted from 1 with 0 for none, and the modes with working sensors come first. */
#ifndef SYNTH_IMM_MODES_H
#define SYNTH_IMM_MODES_H

#include "intervals.h"
#include "outliers.h"

#define SYNTH_KINDS (SYNTH_FAULTS + 1)

typedef struct {
    synth_real x[SYNTH_FILTER_STATES], P[SYNTH_FILTER_STATES * SYNTH_FILTER_STATES];
    synth_real mu; /* its probability; a mode with none is skipped */
} synth_mode;

typedef struct {
    synth_mode mode[SYNTH_MODES];
} synth_bank;

void synth_bank_start(synth_bank *bank, const synth_parameters *p);

/* Lets the chains take a step, and gives each filter the moments of the modes that lead to it. */
void synth_bank_mix(synth_bank *mixed, const synth_bank *bank, const synth_parameters *p);

/* The parts of the prediction before and after the mixing. */
void synth_bank_begin_prediction(synth_bank *bank, const synth_parameters *p, const synth_real *u);
void synth_bank_finish_prediction(synth_bank *bank, const synth_parameters *p);

/* The outputs' mean, less D u, with working sensors, and their deviation in the likeliest such mode. */
void synth_bank_expect(const synth_bank *bank, const synth_parameters *p, synth_real *mean, synth_real *deviation);

/* The probability that the sensors have dropped out. */
synth_real synth_bank_dropout(const synth_bank *bank);

/* Takes in that the outputs lie between `low` and `high`. A channel whose `low` is missing is left out.
 * So is one that every mode finds absurd; returns whether there was such. */
bool synth_bank_weigh(synth_bank *bank, const synth_parameters *p, const synth_real *low, const synth_real *high,
                      const synth_real *Du);

#endif
