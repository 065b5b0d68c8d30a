/* `make check`: runs the checks on this computer, with the block in parameters.bin. */
#ifndef ARDUINO /* which compiles every file of a sketch, and has its own main */

#include <stdio.h>

#include "check.h"

static const char *const subjects[] = {
    "", "", "", "packet", "decision to send", "residual", "statistic", "threshold", "fault estimate",
    "suspension", "alarm", "isolated fault",
};

void check_working(bool working)
{
    (void)working;
}

int main(void)
{
    static uint8_t block[SYNTH_BLOCK_SIZE + 1];
    FILE *file = fopen("parameters.bin", "rb");
    size_t size = file ? fread(block, 1, sizeof block, file) : 0;
    int row;
    synth_verdict verdict = synth_check(block, size, &row);

    if (file) fclose(file);
    if (verdict == SYNTH_CHECK_PASSED) {
        printf("passed: %d steps agree with the Python reference\n", row);
    } else if (verdict == SYNTH_CHECK_BLOCK_REJECTED) {
        printf("FAILED: parameters.bin is missing, damaged or from another export\n");
    } else if (verdict == SYNTH_CHECK_PARAMETERS) {
        printf("FAILED: parameters.h and parameters.bin differ\n");
    } else {
        printf("FAILED: the %s differs from the Python reference in row %d of vectors.h\n", subjects[verdict], row);
    }
    return verdict != SYNTH_CHECK_PASSED;
}

#endif
