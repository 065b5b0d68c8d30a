/* Reads float32 pairs (a, b) from standard input, and writes the moments of each. */
#include <stdio.h>

#include "truncated.h"

int main(void)
{
    float ends[2];
    synth_moments moments;
    while (fread(ends, sizeof ends, 1, stdin) == 1) {
        synth_truncate(&moments, ends[0], ends[1]);
        fwrite(&moments, sizeof moments, 1, stdout);
    }
    return 0;
}
