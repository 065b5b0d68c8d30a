/* A threshold that a healthy residual never passes, and parity relations between packets. */
#ifndef SYNTH_ENVELOPE_H
#define SYNTH_ENVELOPE_H

#include "generator.h"

/* The bounds eb are on the transmission error, in the trigger's norm. */
typedef struct {
    bool fired[SYNTH_RESIDUALS]; /* to read after a step: which rows are over their thresholds */
    synth_generator generator;
    /* What fades from the start; the mean and the peak of the older eb; the newer eb. */
    synth_real terms[SYNTH_STARTS + 2 + SYNTH_TAPS];
    synth_real silent, unknown; /* eb in silence, and for a reading that nobody saw */
#ifdef SYNTH_OPENING
    synth_real from_first; /* the part of `unknown` that is owed to the first state */
#endif
    uint8_t silence;
#ifdef SYNTH_TRACKS_SIZE
    synth_real peaks[SYNTH_ORDER + SYNTH_OUTPUTS + SYNTH_INPUTS + 1]; /* fading, of z, y, u and eb */
    synth_real size;                                                  /* their weighted sum */
#endif
#if SYNTH_RELATIONS
    uint8_t ages[SYNTH_PACKETS];                                                  /* of the last packets */
    synth_real history[SYNTH_PACKETS * SYNTH_OUTPUTS + SYNTH_SPAN * SYNTH_INPUTS]; /* their y, then u */
#endif
#ifdef SYNTH_FALLBACKS
    synth_real recent[SYNTH_FALLBACK_SAMPLES * SYNTH_KNOWN]; /* y and u, newest first */
    uint8_t streaks[SYNTH_OUTPUTS];                          /* readings in a row */
    uint8_t duty;                                            /* samples for which the fallback still runs */
    bool exceeded;                                           /* at the envelope's latest test */
#endif
} synth_envelope;

/* The state must be zeros. */
void synth_envelope_start(synth_envelope *envelope, const synth_parameters *p);
void synth_envelope_step(synth_envelope *envelope, const synth_parameters *p, const synth_received *received,
                         const synth_known *known, synth_findings *findings);

#endif
