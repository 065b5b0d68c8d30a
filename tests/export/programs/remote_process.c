/* A remote side. It reads what node_process.c writes, and the inputs from a file.
 * For each sample it prints: fresh, alarm, suspended, link, out of range, step. */
#include <stdio.h>

#include "parameters.h"
#include "remote.h"

int main(int count, char **arguments)
{
    static synth_remote remote;
    FILE *known = fopen(arguments[1], "rb");
    synth_inputs inputs;
    synth_remote_start(&remote, &synth_designed, count > 2 ? SYNTH_RELIABLE : SYNTH_LOSSY);
    while (fread(&inputs, sizeof inputs, 1, known) == 1) {
        synth_stream stream = {{0}, 0};
        synth_packet packet;
        bool fresh = false;
        for (int byte; (byte = getchar()) != EOF && (byte || stream.count);) {
            fresh |= synth_stream_feed(&stream, &packet, &synth_designed, (uint8_t)byte) == SYNTH_OK;
        }
        synth_remote_step(&remote, fresh ? &packet : NULL, &inputs);
        printf("%d %d %d %d %d %ld\n", remote.received.fresh, remote.alarm, remote.findings.suspended,
               remote.link, remote.out_of_range, (long)remote.known.step - 1);
    }
    return fclose(known);
}
