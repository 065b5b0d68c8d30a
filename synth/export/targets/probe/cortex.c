/* Runs the check on the emulated Cortex-M, which reads the result from r0. */
#include "block_bytes.h"
#include "check.h"

/* The emulator counts the instructions from one call to the next. */
void check_working(bool working)
{
    (void)working;
}

int main(void)
{
    int row;
    synth_verdict verdict = synth_check(block_bytes, sizeof block_bytes, &row);
    return row << 8 | verdict;
}
