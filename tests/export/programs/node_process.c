/* A node. It reads y and u as `synth_reading`s from standard input, with a further one that is nonzero where
 * the radio loses the packet. It writes packets, and after each sample a zero byte as the clock's tick. */
#include <stdio.h>

#include "node.h"
#include "parameters.h"

int main(void)
{
    static synth_node node;
    struct {
        synth_reading y[SYNTH_OUTPUTS];
        synth_inputs inputs;
        synth_reading lost;
    } sample;
    synth_node_start(&node, &synth_designed);
    while (fread(&sample, sizeof sample, 1, stdin) == 1) {
        synth_packet packet;
        uint8_t bytes[SYNTH_PACKET_SIZE];
        if (synth_node_step(&node, sample.y, &sample.inputs, &packet) && sample.lost == 0) {
            synth_packet_encode(bytes, &packet);
            fwrite(bytes, sizeof bytes, 1, stdout);
        }
        putchar(0);
    }
    return 0;
}
