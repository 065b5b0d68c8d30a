/* What passes between the application, the runtime and a method at each step. */
#ifndef SYNTH_SIGNALS_H
#define SYNTH_SIGNALS_H

#include "numbers.h"

/* What the application knows at this step, at both ends of the link. */
typedef struct {
    synth_reading u[SYNTH_ROOM(SYNTH_INPUTS)];
#if SYNTH_SCHEDULED
    synth_real scheduled[SYNTH_SCHEDULED]; /* what varies in the plant; README.md lists it */
#endif
} synth_inputs;

/* The same as a method sees it. */
typedef struct {
    uint32_t step;
    synth_real u[SYNTH_ROOM(SYNTH_INPUTS)]; /* less the operating point; never missing */
#ifdef SYNTH_DEAD_TIME
    synth_real newer[SYNTH_INPUTS]; /* behind a dead time, u as it will be one sample later */
#endif
#if SYNTH_SCHEDULED
    synth_real scheduled[SYNTH_SCHEDULED]; /* the last that were numbers */
#endif
} synth_known;

/* A test's outcome, before the link's state and alarm persistence are applied. */
typedef struct {
    synth_real residual[SYNTH_ROOM(SYNTH_RESIDUALS)];
    synth_square statistic, threshold; /* in fixed point, in a unit that the two share */
    bool exceeded;
} synth_evidence;

/* The link as the remote side sees it. */
typedef struct {
    synth_real y[SYNTH_OUTPUTS]; /* the last packet's, less the operating point; missing before the first */
    bool fresh;                  /* a packet arrived at this step */
    bool flag;                   /* the last packet's alarm flag */
    bool gap;                    /* this step's packet shows that others were lost before it */
} synth_received;

/* What the remote side makes of a step. */
typedef struct {
    synth_evidence evidence;
#if SYNTH_ESTIMATES
    synth_real fault_estimate[SYNTH_ROOM(SYNTH_FAULTS)];
#endif
    int isolated;   /* index of the fault, or -1 */
    bool suspended; /* no promise holds at this step, and the alarm stays as it was */
    bool own_view;  /* where the node tests: whether the remote side's own filter sees a fault */
} synth_findings;

/* out = readings - offset */
void synth_deviate(synth_real *out, const synth_reading *readings, const synth_reading *offset, int count);

/* Whether no value is larger than its range. A missing one is not. Floating-point values saturate
 * far beyond it, where only rounding error is left of a filter, so that no filter's state can overflow. */
bool synth_confine(synth_real *values, const synth_real *range, int count);

/* Fills `known` but for its step. Returns false if an input is out of range, or missing and so taken as u0,
 * or if a scheduled value is not a number and so keeps its last. */
bool synth_know(synth_known *known, const synth_parameters *p, const synth_inputs *inputs);

#ifdef SYNTH_DEAD_TIME

/* The inputs that are on their way to the plant: one ring for each, one after another. It starts as zeros. */
typedef struct {
    synth_real past[SYNTH_DEAD_TIME];
    int32_t at[SYNTH_INPUTS], age;
} synth_delay_line;

typedef enum {
    SYNTH_FILLING,   /* inputs from before an unknown start still act, so no alarm may be raised */
    SYNTH_JUST_FULL, /* the method is to start afresh */
    SYNTH_FULL
} synth_filling;

/* Call once per sample. `felt` becomes `known` with the inputs that the plant feels now. */
synth_filling synth_delay(synth_delay_line *line, const synth_parameters *p, const synth_known *known,
                          synth_known *felt);

#endif

/* Whether an input or a scheduled value is missing. */
bool synth_lacks_input(const synth_inputs *inputs);

#if SYNTH_INPUTS
/* Moves `mean` halfway to u - u0. Both ends keep this fading mean, and it differs if they are out of step. */
void synth_blend_inputs(synth_real *mean, const synth_parameters *p, const synth_inputs *inputs);
#endif

#endif
