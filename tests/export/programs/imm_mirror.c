/* The IMM's remote side. It reads what node_process.c writes, with the inputs at their operating point.
 * For each sample it prints: the mirror's doubts, and the first output as the mirror predicted it. */
#include <stdio.h>

#include "parameters.h"
#include "remote.h"

int main(void)
{
    static synth_remote remote;
    static synth_inputs inputs;
    synth_remote_start(&remote, &synth_designed, SYNTH_LOSSY);
    for (;;) {
        synth_stream stream = {{0}, 0};
        synth_packet packet;
        bool fresh = false;
        for (int byte; (byte = getchar()) != 0 || stream.count;) {
            if (byte == EOF) return 0;
            fresh |= synth_stream_feed(&stream, &packet, &synth_designed, (uint8_t)byte) == SYNTH_OK;
        }
        synth_remote_step(&remote, fresh ? &packet : NULL, &inputs);
        printf("%d %.9g\n", remote.method.doubts, remote.method.imm.reference[0]);
    }
}
