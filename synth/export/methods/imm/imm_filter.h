/* The IMM's cycle and its verdict, the same on the node and on the remote side.
 * A step is: look ahead; take in the reading or the silence, again if the first choice is revised; move on. */
#ifndef SYNTH_IMM_FILTER_H
#define SYNTH_IMM_FILTER_H

#include "imm_modes.h"
#include "opening_state.h"

typedef struct {
    /* Chances of a dropout, of the likeliest fault against none, and of each fault. */
    synth_real history[1 + SYNTH_KINDS][SYNTH_WINDOW];
    int place;
} synth_window;

typedef struct {
    synth_bank bank;  /* between steps, its x are the states predicted without the faults that show late */
    synth_bank ahead; /* this step's prediction */
    synth_real reference[SYNTH_OUTPUTS], deviation[SYNTH_OUTPUTS], Du[SYNTH_OUTPUTS];
    synth_window window;
    int32_t age; /* samples since the last packet, up to the heartbeat */
    bool alarm;  /* what that packet said */
    int liveliness; /* samples away from zero less those near it, within limits */
    int next_liveliness;
#ifdef SYNTH_LEARNS_START
    synth_opening opening;
    bool learning; /* at this step */
    bool silent;   /* and from a sample that was not sent */
#endif
} synth_imm;

void synth_imm_start(synth_imm *imm, const synth_parameters *p);

#ifdef SYNTH_LEARNS_START
/* Call first. While the start is being learnt, this takes the readings out of y, but for wild ones.
 * Returns whether the step is spent on that. */
bool synth_imm_learn(synth_imm *imm, const synth_parameters *p, synth_real *y, const synth_real *u, bool arrived,
                     bool gap);
#endif

/* Predicts the outputs. `frozen` keeps the chains still, where a sample brings no evidence. */
void synth_imm_look_ahead(synth_imm *imm, const synth_parameters *p, const synth_real *u, bool frozen);

/* Whether the heartbeat is due, or y is missing or leaves that share of the box around the prediction. */
bool synth_imm_must_send(const synth_imm *imm, const synth_parameters *p, const synth_real *y, synth_real share);

/* From the prediction to the test, given that y lies between `low` and `high`. NULL says that nothing is known. */
void synth_imm_take_in(synth_imm *imm, const synth_parameters *p, const synth_real *low, const synth_real *high,
                       synth_evidence *evidence);

/* The same for a sample that the trigger held back, given its reference. */
void synth_imm_take_in_silence(synth_imm *imm, const synth_parameters *p, const synth_real *reference,
                               synth_evidence *evidence);

/* The fault that held a majority throughout the window, or -1. Sizes the one that led on average. */
int synth_imm_name_fault(const synth_imm *imm, synth_real *estimate);

/* Ends the step. A blind one stays out of the window. */
void synth_imm_move_on(synth_imm *imm, const synth_parameters *p, const synth_real *u, bool blind);

bool synth_all_missing(const synth_real *y);

#endif
