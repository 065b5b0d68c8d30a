/* Runs the check on this computer several times. Prints its verdict, then each step's nanoseconds. */
#define _POSIX_C_SOURCE 199309L
#include <stdio.h>
#include <time.h>

#include "block_bytes.h"
#include "check.h"

enum { REPEATS = 5, MOST_ROWS = 4096 };

static long fastest[MOST_ROWS];
static int row;

void check_working(bool working)
{
    static struct timespec began;
    struct timespec now;
    long taken;
    clock_gettime(CLOCK_MONOTONIC, &now);
    taken = (now.tv_sec - began.tv_sec) % 2 * 1000000000L + now.tv_nsec - began.tv_nsec;
    if (!working && row < MOST_ROWS && (!fastest[row] || taken < fastest[row])) fastest[row] = taken;
    began = now;
}

int main(void)
{
    synth_verdict verdict = SYNTH_CHECK_PASSED;
    for (int repeat = 0; repeat < REPEATS; repeat++) verdict = synth_check(block_bytes, sizeof block_bytes, &row);
    printf("%d %d\n", verdict, row);
    for (int i = 0; i < row && i < MOST_ROWS; i++) printf("%ld\n", fastest[i]);
    return 0;
}
