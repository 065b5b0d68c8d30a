/* The remote IMM. Under the innovation trigger it mirrors the node's, and names and sizes the node's alarm.
 * Under any other it runs the test itself. */
#ifndef SYNTH_IMM_REMOTE_H
#define SYNTH_IMM_REMOTE_H

#include "imm_filter.h"

/* With so many doubts the mirror takes itself to have parted from the node, and uses packets alone. */
#define SYNTH_ASTRAY 3

typedef struct {
    synth_imm imm;
#if !SYNTH_TRIGGER_PERIODIC
    /* These leave out the silence since the last packet, which may have hidden a loss. */
    synth_bank fallback;
    synth_window fallback_window;
#endif
    int doubts;
} synth_remote_method;

#endif
