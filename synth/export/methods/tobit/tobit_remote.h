/* The Tobit filter and its test. */
#ifndef SYNTH_TOBIT_REMOTE_H
#define SYNTH_TOBIT_REMOTE_H

#include "evaluation.h"
#include "intervals.h"
#include "opening_state.h"
#include "outliers.h"

typedef struct {
    synth_real x[SYNTH_FILTER_STATES], P[SYNTH_FILTER_STATES * SYNTH_FILTER_STATES];
    synth_test test;
} synth_tobit;

typedef struct {
    synth_tobit filter; /* between steps, the prediction for the next */
#if !SYNTH_TRIGGER_PERIODIC
    synth_tobit fallback; /* leaves out the silence since the last packet, which may have hidden a loss */
#endif
#ifdef SYNTH_LEARNS_START
    synth_opening opening;
#endif
} synth_remote_method;

#endif
