/* Holds this build to the Python reference. It does no input or output, so it also runs on the target. */
#ifndef SYNTH_CHECK_H
#define SYNTH_CHECK_H

#include "block.h"

typedef enum {
    SYNTH_CHECK_PASSED,
    SYNTH_CHECK_BLOCK_REJECTED,
    SYNTH_CHECK_PARAMETERS,
    SYNTH_CHECK_PACKET,
    SYNTH_CHECK_SEND,
    SYNTH_CHECK_RESIDUAL,
    SYNTH_CHECK_STATISTIC,
    SYNTH_CHECK_THRESHOLD,
    SYNTH_CHECK_ESTIMATE,
    SYNTH_CHECK_SUSPENSION,
    SYNTH_CHECK_ALARM,
    SYNTH_CHECK_ISOLATION
} synth_verdict;

SYNTH_BEGIN_DECLARATIONS

/* Loads the block, compares it with parameters.h, and plays vectors.h.
 * `row` receives the number of rows that passed. */
synth_verdict synth_check(const uint8_t *block, size_t size, int *row);

/* The caller supplies this. It is told when the runtime's work on a sample begins and ends, to time it. */
void check_working(bool working);

SYNTH_END_DECLARATIONS

#endif
